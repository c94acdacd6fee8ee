"""What both clocks share: the rig, the path from the firmware to the actuator, and the record of both."""

import time
from collections import deque
from collections.abc import Callable

import numpy as np

from designer.model.counts import SMALL_INT
from designer.model.design import Design
from hil.base.blocks import Block, Outside, Samples
from hil.base.interrupts import deferred_interrupts
from hil.scenario.load import Scenario
from hil.sim.rig import Rig
from hil.sim.wire import FaultyWire
from host_bridge.session import Decision, Session

BLOCK_STEPS = 2048
BLOCK_S = 0.5


class ClosedLoop:
    """A clock calls `readings`, `take` and `advance` until `ended`, and `flush` whenever `flush_due`."""

    def __init__(self, design: Design, scenario: Scenario, scheme: str, sink: Callable[[Block, Samples], None]) -> None:
        self.design, self.scenario, self.scheme, self.sink = design, scenario, scheme, sink
        self.rig = Rig(design, scenario)
        integers, p = design.integers, design.plant.outputs
        self._channels = list(zip(design.plant.x_op[:p].tolist(), integers.state_lsb[:p].tolist(), strict=True))
        self._input_lsb = integers.input_lsb
        self._rest = np.array([channel.offset for channel in integers.inputs]) * self._input_lsb - design.plant.u_op
        self._applied = self._decided = self._rest
        self._in_flight: deque[tuple[int, np.ndarray]] = deque()
        self._random = scenario.random("updates")
        self._outages = deque(event for event in scenario.events if event.kind in ("reset", "unplug"))
        self._samples: list[tuple[int, ...]] = []
        self._flushed = time.monotonic()
        self._fresh = True
        self._back_at = 0  # the step at which an outage ends
        self._rebooting = False
        self.due = 0  # the step of the next sample
        self.clamped = self._clamped_before = 0
        self.lost_updates = self.delayed_updates = 0

    @property
    def ended(self) -> bool:
        return self.rig.step >= self.scenario.steps or self.rig.ran_away

    @property
    def next_outage(self) -> int:
        """The next step at which `connected` has something to do, or else the end."""
        if self._rebooting:
            return self.rig.step
        return min(self._outages[0].step, self.scenario.steps) if self._outages else self.scenario.steps

    def connected(self, session: Session, wire: FaultyWire) -> bool:
        """Plays this step's resets and unplugged cables, and says if the firmware can be reached."""
        step = self.rig.step
        while self._outages and self._outages[0].step <= step:
            event = self._outages.popleft()
            wire.unplugged |= event.steps is None
            self._back_at = max(self._back_at, event.step + (event.steps or 0))
            if event.kind == "reset":
                self._rebooting = True
                self._in_flight.clear()
                safe = self.design.board.get("safe_input", np.zeros(self.design.m))
                self._applied = np.array(safe) - self.design.plant.u_op
        if step < self._back_at:
            if self._fresh or self._rebooting:  # firmware that has lost its state wants a sample at once
                self.due = min(self.due, step)
            return False
        if self._rebooting:
            wire.boot()
            session.start(self.scheme)
            self._applied = self._decided = self._rest
            self._rebooting, self._fresh, self._clamped_before = False, True, self.clamped
        return True

    def readings(self) -> list[int]:
        """What the sensors give now, in the firmware's counts."""
        counts = [(y + y_op) / lsb for y, (y_op, lsb) in zip(self.rig.read().tolist(), self._channels, strict=True)]
        return [round(c) if -SMALL_INT < c < SMALL_INT else SMALL_INT if c > 0 else -SMALL_INT for c in counts]

    def take(self, step: int, readings: list[int], decision: Decision, round_trip_s: float) -> None:
        """Records the answer to the sample of that step, and sends any new input on its way to the actuator."""
        sent, wait, eta, clamped, step_us, u = decision
        self._samples.append((step, self._fresh, sent, wait, eta, step_us, round(round_trip_s * 1e6), *readings, *u))
        self._fresh, self.clamped = False, self._clamped_before + clamped
        self.due = step + max(wait, 1)
        if not sent:
            return
        scenario = self.scenario
        self._decided = np.array(u) * self._input_lsb - self.design.plant.u_op
        lost, delayed = self._random.random() < scenario.lose_update, self._random.random() < scenario.delay_update
        if lost:
            self.lost_updates += 1
        elif delayed:
            self.delayed_updates += 1
            self._in_flight.append((self.rig.step + scenario.delay_steps, self._decided))
        else:
            self._in_flight.clear()  # the actuator drops an update that is older than the one it holds
            self._applied = self._decided

    def advance(self) -> None:
        """Moves the plant one step on."""
        while self._in_flight and self._in_flight[0][0] <= self.rig.step:
            self._applied = self._in_flight.popleft()[1]
        outside = 0
        if self._rebooting:
            outside = Outside.RESET
        elif self._applied is not self._decided:
            outside = Outside.UPDATE
        self.rig.advance(self._applied, outside | Outside.LATE if self.rig.step >= self.due else outside)

    def flush_due(self, steps: int = BLOCK_STEPS) -> bool:
        return self.rig.waiting >= steps or time.monotonic() - self._flushed > BLOCK_S

    def flush(self) -> None:
        """Hands the finished steps, with their samples, to the checks."""
        if not self.rig.waiting or self.rig.ran_away:
            return
        with deferred_interrupts():
            block = self.rig.take_block()
            last, rows = block.step[-1], self._samples
            self._samples = [row for row in rows[-1:] if row[0] > last]
            self.sink(block, Samples.from_rows([row for row in rows if row[0] <= last], self.design))
            self._flushed = time.monotonic()
