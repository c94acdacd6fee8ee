"""The control loop's link, which may lose or delay a message, and the actuator at its end."""

from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np

from designer.base.arrays import Vector
from designer.model.design import Design
from hil.scenario.load import Scenario
from host_bridge.in_process import Firmware


class Direct:
    """Stands for the firmware's `Hold` where a design needs none: a message is the input, and acts at once."""

    def __init__(self, u: Sequence[int]) -> None:
        self.u = u

    def receive(self, message: Sequence[int], age: int) -> None:
        self.u = message

    def step(self) -> None:
        pass


class Actuator:
    """It runs the exported `Hold` on the host. A message that misses its step takes effect when it arrives."""

    def __init__(self, design: Design, scenario: Scenario, files: Mapping[str, str]) -> None:
        self._design, self._scenario, self._random = design, scenario, scenario.random("updates")
        self._firmware, self._lsb = Firmware(files), design.integers.input_lsb
        self._delay, self._runs_model = design.link_delay, design.hold_model is not None
        self.lost = self.delayed = 0
        self.restart()

    def restart(self) -> None:
        rest = [channel.offset for channel in self._design.integers.inputs]
        self._hold = self._firmware.module("ql_hold").Hold(viper=False) if self._design.needs_hold else Direct(rest)
        self._counts: list[int] = []
        self._u: Vector = np.zeros(0)
        # A message is known by the step of its sample.
        self._in_flight: list[tuple[int, int, Sequence[int]]] = []  # when it arrives, which it is, and its words
        self._owed: deque[int] = deque()  # those that have been sent, and are not due yet
        self._waiting: dict[int, int] = {}  # which takes effect at each step to come
        self._due = self._held = self._sound_from = -1

    def send(self, sample: int, message: Sequence[int], now: int) -> None:
        scenario, chance = self._scenario, self._random.random
        lost, delayed = chance() < scenario.lose_update, chance() < scenario.delay_update
        self._owed.append(sample)
        self.lost += lost
        self.delayed += delayed and not lost
        if not lost:
            self._in_flight.append((now + scenario.delay_steps * delayed, sample, message))

    def miss_sample(self, now: int) -> None:
        """The sensor counts its model's steps in samples, so it is now behind, until it sends again."""
        if self._runs_model:
            self._sound_from = now

    def step(self, now: int) -> tuple[Vector, bool]:
        """This step's input, and whether it is the one that the firmware meant. A held input stays the same array."""
        if self._in_flight or self._owed or self._runs_model or not self._counts:
            self._update(now)
        return self._u, self._held == self._due >= self._sound_from

    def _update(self, now: int) -> None:
        """With a zero hold and no message on its way, `Hold` has nothing to count, and is left as it is."""
        self._deliver(now)
        self._hold.step()
        if now in self._waiting:
            self._held = self._waiting.pop(now)
            if self._runs_model and now > self._held + self._delay:
                self._sound_from = max(self._sound_from, self._held + 1)
        while self._owed and self._owed[0] + self._delay <= now:
            self._due = self._owed.popleft()
        if (counts := list(self._hold.u)) != self._counts:
            self._counts, self._u = counts, np.array(counts) * self._lsb - self._design.plant.u_op

    def _deliver(self, now: int) -> None:
        for arrival, sample, message in self._in_flight:
            effect = max(sample + self._delay, now)
            if arrival <= now and sample > max(self._held, self._waiting.get(effect, -1)):  # else a newer one has come
                self._waiting[effect] = sample
                self._hold.receive(message, now + self._delay - effect)
        self._in_flight = [flight for flight in self._in_flight if flight[0] > now]
