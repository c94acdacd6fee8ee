"""The actuator node's part for a design with a `Hold`: it follows the sensor's clock, and steps the hold by it.

A frame cannot arrive before it is sent. So each frame from the sensor gives a least value for the offset between the
two clocks, and each answer gives the sensor a greatest value, which it passes on. The middle of the two is used.
"""

from array import array
from time import ticks_diff, ticks_us

import ql_design as design
from ql_hold import Hold
from ql_node_frames import (
    HALF,
    MASK,
    MESSAGE_WORD,
    OFFSET_WORD,
    PART_BITS,
    SAMPLE_WORD,
    SEQUENCE,
    STEP_MASK,
    TIME_WORD,
)
from ql_parts import SLOTS, parts

NONE = 65536  # the age of the message in effect while there is none. Ages stop rising just below it.


class Follower:
    """Times are in parts of a step. `offset` is wrong by at most `doubt`, plus one for each step since a frame came."""

    def __init__(self) -> None:
        self.hold = Hold()
        self.reach = SLOTS  # by how many frames one may have been overtaken
        self.message = array("i", [0] * design.MESSAGE_WORDS)
        self.timely = array("i", [-1] * SLOTS)  # by sequence: the sample of a message that came within its window
        self.read_at = ticks_us()
        self.steps = self.us = 0  # this node's own clock
        self.offset = self.doubt = self.newest = 0
        self.step = 0  # the sensor's step that the hold is in
        self.age = NONE
        self.changed = False  # whether a message has taken effect since the actuator last cleared this

    def stamp(self) -> int:
        """This node's own time. It must be read more often than the ticks wrap."""
        now = ticks_us()
        us = self.us + max(ticks_diff(now, self.read_at), 0)
        self.read_at = now
        self.steps = self.steps + (us // design.STEP_US & STEP_MASK) & STEP_MASK
        self.us = us % design.STEP_US
        return (self.steps << PART_BITS) + parts(self.us) & MASK

    def start(self, frame: array, stamp: int) -> None:
        """Begins a session with its first frame. `hear` must follow."""
        self.newest = frame[TIME_WORD] & MASK
        self.offset = self.newest - stamp & MASK
        self.doubt = 0
        self.step = self.newest >> PART_BITS
        self.age = NONE
        self.changed = False
        for i in range(design.DELAY + 1):
            self.hold.due[i] = 0
        for i in range(SLOTS):
            self.timely[i] = -1

    def hear(self, frame: array, stamp: int) -> None:
        """Narrows the offset. A frame that was overtaken has nothing to add."""
        time = frame[TIME_WORD] & MASK
        if time - self.newest & MASK >= HALF:
            return
        drift = (time >> PART_BITS) - (self.newest >> PART_BITS) & STEP_MASK
        self.newest = time
        least = (time - stamp - self.offset + HALF & MASK) - HALF  # both bounds are counted from the offset in use
        most = ((frame[OFFSET_WORD] & MASK) - self.offset + HALF & MASK) - HALF
        least = max(least, min(-self.doubt - drift, most))  # they cross only if the clocks drift more than is allowed
        self.doubt = max(most - least, 0) >> 1
        self.offset = self.offset + least + self.doubt & MASK

    def advance(self, stamp: int) -> None:
        """Steps the hold up to the sensor's present step. If the offset has fallen, it waits for that to pass again."""
        hold, steps = self.hold, ((stamp + self.offset & MASK) >> PART_BITS) - self.step & STEP_MASK
        while 0 < steps < NONE:
            steps -= 1
            self.step = self.step + 1 & STEP_MASK
            if hold.due[hold.now]:
                self.age = design.DELAY
                self.changed = True
            elif self.age < NONE - 1:
                self.age += 1
            hold.step()

    def take(self, frame: array) -> bool:
        """Queues a message, or catches up with it if it is due and nothing newer is in effect. False for a repeat."""
        sample, slot = frame[SAMPLE_WORD] & STEP_MASK, frame[SEQUENCE] & SLOTS - 1
        age, known = self.step - sample & STEP_MASK, self.timely[slot] == sample
        if known or age >= self.age:
            return False
        self.timely[slot] = sample if age < max(design.DELAY, 1) else -1
        message = self.message
        for i in range(design.MESSAGE_WORDS):
            message[i] = frame[MESSAGE_WORD + i]
        if age < design.DELAY:
            self.hold.receive(message, age + 1)
        else:
            self.hold.catch_up(message, age - design.DELAY)
            self.age = age
            self.changed = True
        return True

    def was_late(self, frame: array) -> bool:
        return self.timely[frame[SEQUENCE] & SLOTS - 1] != frame[SAMPLE_WORD] & STEP_MASK

    def has_input(self) -> bool:
        return self.age < NONE
