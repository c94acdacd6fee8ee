"""The simulated plant with its sensors, its actuator and whatever disturbs them."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from designer.base.arrays import Vector
from designer.model.design import Design
from hil.base.blocks import Block, Outside, Past
from hil.scenario.load import Scenario

RUNAWAY = 1e6  # times the range, or the start if that is further out


class Rig:
    """Takes `read` and `advance` in turn. A controller sees deviations from the setpoint, and gives them."""

    def __init__(self, design: Design, scenario: Scenario) -> None:
        self._design, self._scenario = design, scenario
        plant, p = design.plant, design.plant.outputs
        self._C, self._y_op = scenario.simulation.C, plant.x_op[:p]
        self._coarse = np.zeros(p, dtype=bool) if scenario.resolution is None else scenario.resolution > 0
        self._quantum = np.where(self._coarse, 0 if scenario.resolution is None else scenario.resolution, 1.0)
        self._events = deque(event for event in scenario.events if event.kind in ("push", "setpoint", "load"))
        self._signals = _signals(scenario)
        self._setpoint, self._feedforward = np.zeros(p), np.zeros(design.m)
        self._load = np.zeros(design.m)
        self._on_the_way = deque([np.zeros(design.m)] * scenario.simulation.delay)  # inputs in the dead time
        self._acting: Vector | None = None
        self._rows: list[tuple[Vector, Vector, int]] = []
        self._command: Vector | None = None
        self._saturated = 0
        self.step, self.x, self._taken = 0, scenario.x0, 0
        self._runaway = RUNAWAY * max(np.abs(self._C @ self.x / design.state_range[:p]).max(), 1.0)
        self.ran_away = False
        self._moved_until = -1
        self._past_errors = Past(np.tile(self._C @ self.x, (plant.lags, 1)))
        self._past_efforts = Past(np.zeros((plant.lags, design.m)))
        self._begin_step()

    def read(self) -> Vector:
        scenario, y = self._scenario, self._C.dot(self.x) + self._noise
        if scenario.resolution is not None:
            y = np.where(self._coarse, np.rint((y + self._y_op) / self._quantum) * self._quantum - self._y_op, y)
        if scenario.sensor_span:
            y = np.clip(y, scenario.sensor_span[0] - self._y_op, scenario.sensor_span[1] - self._y_op)
        return y - self._setpoint

    def advance(self, command: Vector, outside: int = 0) -> None:
        """Holds that input for one step. Give the same array for as long as it is held."""
        if command is not self._command:
            self._apply(command)
        self._on_the_way.append(self._u)
        if (acting := self._on_the_way.popleft()) is not self._acting:
            self._move, self._acting = self._scenario.plant.holding(acting + self._load), acting
        following = self._move(self.step, self.x) + self._push
        self._rows.append((self.x, self._held, outside | self._saturated | self._outside))
        self.x, self.step = following, self.step + 1
        self._begin_step()

    @property
    def waiting(self) -> int:
        """How many steps the next block has."""
        return len(self._rows)

    def take_block(self) -> Block:
        """The steps since the last block, of which there must be one. They end where the plant runs away."""
        rows, self._rows = self._rows, []
        x, held, outside = map(np.array, zip(*rows, strict=True))
        first, self._taken = self._taken, self._taken + len(rows)
        near = (np.abs(x @ self._C.T) < self._runaway * self._design.state_range[: len(self._C)]).all(axis=1)
        if not near.all():
            self.ran_away = True
            kept = max(int(near.argmin()), 1)
            self.x, self.step = x[kept - 1], first + kept
            x, held, outside = x[:kept], held[:kept], outside[:kept]
        u, feedforward, setpoint = np.hsplit(held, [self._design.m, 2 * self._design.m])
        error, effort = x @ self._C.T - setpoint, u - feedforward
        state = self._design.plant.layout.stack(
            [error, *self._past_errors.shifted(error)], self._past_efforts.shifted(effort)
        )
        return Block(first + np.arange(len(x)), x, u, setpoint, error, state, effort, outside)

    def _apply(self, command: Vector) -> None:
        """The work that is the same for every step of a held input."""
        u, span, u_op = command + self._feedforward, self._scenario.actuator_span, self._design.plant.u_op
        if span:
            wanted, u = u, np.clip(u, span[0] - u_op, span[1] - u_op)
            self._saturated = Outside.SATURATION * bool((u != wanted).any())
        self._u, self._held = u, np.concatenate([u, self._feedforward, self._setpoint])
        self._command = command

    def _begin_step(self) -> None:
        self._noise, self._push = next(self._signals)
        while self._events and self._events[0].step == self.step:
            event = self._events.popleft()
            if event.kind == "push":
                self.x = self.x + event.value
            elif event.kind == "load":
                self._load, self._acting = event.value, None
            else:
                self._setpoint, self._feedforward = event.value, holding_input(self._design, event.value)
                self._command = None
                self._moved_until = self.step + self._design.plant.lags  # past samples are of the old setpoint
        self._outside = Outside.SETPOINT if self.step <= self._moved_until else 0


def holding_input(design: Design, setpoint: Vector) -> Vector:
    """The input that comes nearest to holding the design's model at a setpoint."""
    p, plants, sources = design.plant.outputs, design.plant.set, np.array(design.plant.layout.sources())
    change = ((plants.A - np.eye(design.n)) / design.state_range[:, None])[:p]
    from_input = (
        change @ (sources[:, None] == design.n + np.arange(design.m)) + plants.B[:p] / design.state_range[:p, None]
    )
    from_setpoint = change @ (sources[:, None] == np.arange(p)) @ setpoint
    return np.linalg.lstsq(from_input, -from_setpoint, rcond=None)[0]


def _signals(scenario: Scenario) -> Iterator[tuple[Vector, Vector]]:
    """Each step's sensor error, and what is added to its next state."""
    sensor, disturbance = scenario.random("sensor"), scenario.random("disturbance")
    for noise, kicks in scenario.simulation.signals(scenario.steps + 1, scenario.simulation.seed):
        noise = noise + sensor.uniform(-1, 1, noise.shape) * scenario.sensor_bound
        kicks = (
            kicks + disturbance.uniform(-1, 1, kicks.shape) * scenario.disturbance_bound + scenario.disturbance_constant
        )
        yield from zip(noise, kicks, strict=True)
