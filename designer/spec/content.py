"""A design problem, as its spec states it."""

from dataclasses import dataclass

import numpy as np

from designer.base.arrays import Vector
from designer.model import simulation
from designer.model.board import Board
from designer.model.operation import RandomNoise, Setpoint, Span
from designer.model.pin_spans import reading_span
from designer.model.plant import Plant
from designer.spec import options


@dataclass(frozen=True, eq=False)
class Spec:
    dt: float
    plant: Plant
    options: options.Options
    state_range: Vector | None
    input_range: Vector | None
    sensor_noise: Vector  # bound on the error of each state's reading
    disturbance: Vector  # bound on what is added to each state in a step
    scenario: simulation.Simulation
    board: Board
    actuator: Span | None = None  # where the input saturates
    setpoint: Setpoint | None = None
    link_delay: int = 0  # steps from a sample to when its message takes effect
    notes: tuple[str, ...] = ()  # on values that were changed in reading it

    @property
    def is_uncertain(self) -> bool:
        """Whether more than rounding keeps the loop from its operating point."""
        return bool(self.sensor_noise.any() or self.disturbance.any() or self.plant.drift.any())

    @property
    def reading_room(self) -> Vector | None:
        """How far the pins can read both ways from the operating point."""
        pins = reading_span(self.board)
        return pins.room(self.plant.x_op[: self.plant.outputs]) if pins else None

    @property
    def noise(self) -> RandomNoise:
        """The simulation's, with its kicks. Where it has none, the bounds of `[tolerate]` bound the deviations too."""
        scenario, p = self.scenario, self.plant.outputs
        push = np.sqrt(scenario.push**2 + scenario.kick**2 / scenario.kick_every)
        if scenario.source:
            push = np.pad(np.sqrt(scenario.C**2 @ push**2), (0, self.plant.set.n - p))
        reading = scenario.reading_error if scenario.reading_error.any() else self.sensor_noise[:p]
        return RandomNoise(reading, push if push.any() else self.disturbance)
