"""A finished design as a controller of a course: the integer kernel that the firmware runs."""

from typing import Any

import numpy as np

from designer.base.arrays import Matrix, Vector
from designer.model.design import Design
from designer.trusted.kernels.dialects import Body
from designer.trusted.kernels.generate import write_kernel
from designer.trusted.kernels.memory import Memory, initial_state

LARGEST_COUNT = 1e9


class Kernels:
    """One for each run. The sensor's kernel mirrors the actuator, so it knows the input at every step."""

    def __init__(self, design: Design, runs: int) -> None:
        module: dict[str, Any] = {}
        exec(write_kernel(design, "ets", Body()), module)
        self.kernel, self.wanted = module["step"], Memory(design).wanted
        self.states = [initial_state(design) for _ in range(runs)]
        self.inputs = [[0] * design.m for _ in range(runs)]
        self.y_op, self.u_op = design.plant.x_op[: design.plant.outputs], design.plant.u_op
        self.y_lsb, self.u_lsb = design.integers.reading_lsb, design.integers.input_lsb
        self.tracked = list(design.filter.tracked if design.filter else ())
        self.setpoint: Vector | None = None

    def step(self, readings: Matrix, setpoint: Vector) -> tuple[Matrix, Matrix]:
        if setpoint is not self.setpoint:
            self.setpoint = setpoint
            for index, counts in zip(
                self.wanted, (setpoint + self.y_op[self.tracked]) / self.y_lsb[self.tracked], strict=True
            ):
                for state in self.states:
                    state[index] = round(counts)
        counts = np.rint(np.fmax(np.fmin((readings[0] + self.y_op) / self.y_lsb, LARGEST_COUNT), -LARGEST_COUNT))
        sent = list(map(self.kernel, counts.astype(int).tolist(), self.inputs, self.states))
        return np.array([self.inputs]) * self.u_lsb - self.u_op, np.array([sent])
