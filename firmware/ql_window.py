"""The sensor node's part for a design with a `Hold`: it dates each frame, and keeps several on their way."""

from array import array
from time import ticks_diff, ticks_us

import ql_design as design
from ql_node_frames import (
    EPOCH_WORD,
    HALF,
    INPUT,
    LATE_WORD,
    MASK,
    MESSAGE_WORD,
    OFFSET_WORD,
    PART_BITS,
    SAMPLE_WORD,
    STAMP_WORD,
    STEP_MASK,
    TIME_WORD,
)
from ql_parts import SLOTS, parts

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ql_sensor import Sensor

WINDOW = max(design.DELAY, 1)  # steps in which a message is resent quickly
STALE_STEPS = 2 * design.DELAY + 32  # the actuator would take long to catch up with a message older than this


class Slot:
    """A frame that may have to go again."""

    def __init__(self) -> None:
        self.kind = 0  # 0 once it is acknowledged or given up
        self.message = array("i", [0] * design.MESSAGE_WORDS)
        self.sample = 0
        self.judged = True  # whether it is known, or no longer matters, if it came in time
        self.sent_at = ticks_us()


class Window:
    """A frame is known by how far its sequence is `behind` the sensor's latest."""

    def __init__(self, sensor: "Sensor") -> None:
        self.sensor = sensor
        self.slots = [Slot() for _ in range(SLOTS)]
        self.open = 0  # how many of the latest frames reach back to the oldest that is still resent or awaited
        self.step = 0
        self.offset = 0  # the most by which this clock can be ahead of the actuator's stamps

    def start(self, stamp: int) -> None:
        """Begins a session, whose offer has just brought that stamp."""
        self.open = 0
        self.offset = self.time() - stamp & MASK

    def time(self) -> int:
        us = min(max(ticks_diff(ticks_us(), self.sensor.clock.deadline), 0), min(design.STEP_US, 0x8000) << 14)
        return (self.step << PART_BITS) + parts(us) & MASK

    def send(self, kind: int) -> None:
        """Sends the frame with the sensor's latest sequence."""
        slot = self._slot(1)
        if slot.judged:  # it was resent only because nothing newer was there
            slot.kind = 0
        slot, message = self._slot(0), self.sensor.trigger.message
        slot.kind = kind
        slot.sample = self.step
        slot.judged = kind != INPUT
        for i in range(design.MESSAGE_WORDS):
            slot.message[i] = message[i]
        self.open += 1
        self._transmit(0, False)
        self._close()

    def resend(self, quick_us: int, slow_us: int) -> None:
        """Within its window each frame goes again after `quick_us`. Past it, only the latest does, after `slow_us`."""
        now, overdue = ticks_us(), self.sensor.overdue
        behind = self.open
        while behind:
            behind -= 1
            slot = self._slot(behind)
            quick = not overdue and self.step - slot.sample & STEP_MASK < WINDOW
            waited = ticks_diff(now, slot.sent_at)
            if slot.kind and (quick or not behind) and not 0 <= waited < (quick_us if quick else slow_us):
                self._transmit(behind, True)

    def acknowledge(self, behind: int, answer: array) -> bool:
        """Takes an answer. True if it brings the news that a message was late."""
        closer = (self.time() - (answer[STAMP_WORD] & MASK) - self.offset + HALF & MASK) - HALF
        if closer < 0:
            self.offset = self.offset + closer & MASK
        if behind >= self.open:
            return False
        slot = self._slot(behind)
        late = not slot.judged and answer[LATE_WORD] != 0
        slot.kind = 0
        slot.judged = True
        self._close()
        return late

    def end_step(self) -> int:
        """Gives up waiting for answers that are overdue. Returns how many messages that makes late."""
        late = 0
        behind = self.open
        while behind:
            behind -= 1
            slot = self._slot(behind)
            age = self.step - slot.sample & STEP_MASK
            if age < 2 * design.DELAY:
                break
            late += not slot.judged
            slot.judged = True
            if behind:
                slot.kind = 0
            elif design.MODEL and slot.kind == INPUT and age >= STALE_STEPS:
                self.sensor.trigger.force()
                self.sensor.due = 0 if not design.LAGS else self.sensor.due
        self._close()
        return late

    def advance(self, steps: int) -> None:
        self.step = self.step + steps & STEP_MASK
        self.offset = self.offset + steps & MASK  # as far as the clocks may have drifted

    def _slot(self, behind: int) -> Slot:
        return self.slots[self.sensor.sequence - behind & SLOTS - 1]

    def _close(self) -> None:
        while self.open and not self._slot(self.open - 1).kind:
            self.open -= 1

    def _transmit(self, behind: int, again: bool) -> None:
        sensor, slot = self.sensor, self._slot(behind)
        words, sequence = sensor.link.said, sensor.sequence - behind
        words[EPOCH_WORD] = sensor.epoch + (sequence >> 16) & MASK
        words[STAMP_WORD] = sensor.stamp
        words[TIME_WORD] = self.time()
        words[OFFSET_WORD] = self.offset
        words[SAMPLE_WORD] = slot.sample
        for i in range(design.MESSAGE_WORDS):
            words[MESSAGE_WORD + i] = slot.message[i]
        sensor.link.send(slot.kind, sequence & 65535, again)
        slot.sent_at = ticks_us()
