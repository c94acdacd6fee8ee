"""The actuator node: applies what the sensor node's messages mean, or the safe value while it cannot hear that node."""

from array import array
from time import sleep_ms, ticks_diff, ticks_ms

import ql_design as design
from ql_clock import Clock
from ql_node_frames import (
    ACK,
    CONNECT,
    DUPLICATE,
    EPOCH_WORD,
    FOREIGN,
    HEARTBEAT,
    INPUT,
    KIND,
    LATE_WORD,
    MASK,
    MESSAGE_WORD,
    NONCE_WORD,
    OFFER,
    OUTAGES,
    PART_BITS,
    REPLY_WORDS,
    RESET,
    SEQUENCE,
    SESSION_WORD,
    STALE,
    STAMP_WORD,
    STOP,
    U_WORD,
)
from ql_session import Nonce, lead

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

    from ql_follower import Follower
    from ql_link import Link


def _stamp() -> int:
    return ticks_ms() & MASK  # type: ignore[operator]


class Actuator:
    """`write(u)` gets an array of absolute counts: the safe value at once, and then each new input.

    After `timeout_steps` without a fresh frame it gets the safe value again. The sensor node is told this number,
    and sends a heartbeat after a third of it.
    """

    def __init__(self, link: "Link", write: "Callable[[array], object]", timeout_steps: int = 0) -> None:
        self.link = link
        self.write = write
        self.u = array("i", design.U_SAFE)
        self.go_safe()
        steps = self.timeout_steps = timeout_steps or max(60, 6 * design.H)
        whole, part = divmod(design.STEP_US, 1000)
        self.timeout_ms = steps * whole + steps * part // 1000 if 6 <= steps <= 65535 else 0
        if not (isinstance(steps, int) and 6 <= self.timeout_ms <= 86400000):
            raise ValueError("timeout_steps must be a whole number from 6 to 65535, and last from 6 ms to a day")
        link.open(REPLY_WORDS, (MESSAGE_WORD if design.NEEDS_HOLD else U_WORD) + design.MESSAGE_WORDS)
        self.follower: Follower | None = __import__("ql_follower").Follower() if design.NEEDS_HOLD else None
        self.stamp = self.follower.stamp if self.follower else _stamp
        self.oldest_stamp = steps << PART_BITS if self.follower else self.timeout_ms
        self.clock = Clock(250)  # paces `run`, and feeds the watchdog
        self.offer = Nonce()
        self.offered = False
        self.caller_low = self.caller_high = 0
        self.session = self.epoch = self.sequence = 0
        self.heard = self.offered_at = ticks_ms()

    def run(self, watchdog_ms: int = 0, grace_ms: int = 3000) -> None:
        """Serves until `stop` or an exception, and leaves the safe value. Ctrl-C always works during `grace_ms`."""
        try:
            clock = self.clock
            sleep_ms(grace_ms)
            clock.watchdog_ms = watchdog_ms
            clock.start()
            while clock.running:
                self.poll()
                clock.skip(clock.wait(1))
        finally:
            for _ in range(3):  # tools send Ctrl-C more than once
                try:
                    self.go_safe()
                    break
                except KeyboardInterrupt:
                    pass

    def poll(self) -> None:
        """Handles the frames that have come, the hold's steps and the timeout. It does not wait."""
        for _ in range(4):
            if not self.link.receive():
                break
            kind = self.link.heard[KIND]
            if kind == CONNECT:
                self._make_offer()
            elif kind == INPUT or kind == HEARTBEAT or kind == STOP:
                self._consider(kind)
            else:
                self.link.count(FOREIGN)
        if self.online and ticks_diff(ticks_ms(), self.heard) > self.timeout_ms:
            self.link.count(OUTAGES)
            self.go_safe()
        if self.follower:
            stamp = self.stamp()
            if self.online:
                self.follower.advance(stamp)
                self._apply_hold(self.follower)
        if self.offered and ticks_diff(ticks_ms(), self.offered_at) > self.timeout_ms:
            self.offered = False  # or a withheld frame would look fresh again once the stamps wrap

    def stop(self) -> None:
        """Makes `run` return. Callbacks and interrupt handlers may call it."""
        self.clock.running = False

    def go_safe(self) -> None:
        """Applies the safe value, and ends the session for good."""
        self.online = False
        for j in range(len(self.u)):
            self.u[j] = design.U_SAFE[j]
        self.write(self.u)

    def _make_offer(self) -> None:
        """Each caller's nonce gets a session of its own. The running one goes on, since this may be a replay."""
        frame, reply = self.link.heard, self.link.said
        low, high = frame[SESSION_WORD], frame[EPOCH_WORD]
        if not self.offered or low != self.caller_low or high != self.caller_high:
            self.offer.advance()
            self.offered = True
            self.caller_low, self.caller_high = low, high
            self.offered_at = ticks_ms()
        reply[NONCE_WORD] = low
        reply[NONCE_WORD + 1] = high
        self._reply(OFFER, self.offer.low, self.offer.high, self.timeout_steps)

    def _consider(self, kind: int) -> None:
        link, frame, follower = self.link, self.link.heard, self.follower
        session, stamp = frame[SESSION_WORD], self.stamp()
        running = self.online and session == self.session
        if running:
            ahead = lead(frame, self.epoch, self.sequence)
        elif self.offered and session == self.offer.low:
            ahead = lead(frame, self.offer.high, -1)
        else:
            ahead = -1
            self._reply(RESET, session, frame[EPOCH_WORD], frame[SEQUENCE])
        # A hold wants each message, and so also one that a newer one has overtaken.
        oldest = 1 - follower.reach if follower and running else int(not running)
        if ahead < oldest or stamp - (frame[STAMP_WORD] & MASK) & MASK > self.oldest_stamp:
            link.count(STALE)
            return
        if not running:
            self.session = session
            self.offered = False
        if kind == STOP:
            self.go_safe()
            return
        if ahead > 0:
            self.epoch = frame[EPOCH_WORD] & MASK
            self.sequence = frame[SEQUENCE]
            self.online = True
            self.heard = ticks_ms()
        if follower:
            if not running:
                follower.start(frame, stamp)
            follower.hear(frame, stamp)
            follower.advance(stamp)
            if not (follower.take(frame) if kind == INPUT else ahead > 0):
                link.count(DUPLICATE)
            self._apply_hold(follower)
            link.said[LATE_WORD] = kind == INPUT and follower.was_late(frame)
        elif ahead:
            self._apply(frame, U_WORD, kind == INPUT)
        else:
            link.count(DUPLICATE)  # its acknowledgement was lost
        self._reply(ACK, session, frame[EPOCH_WORD] & MASK, frame[SEQUENCE])

    def _apply_hold(self, follower: "Follower") -> None:
        if follower.has_input():
            self._apply(follower.hold.u, 0, follower.changed)
            follower.changed = False

    def _apply(self, words: array, first: int, due: bool) -> None:
        """Writes those inputs if they are `due`, or new."""
        u = self.u
        for j in range(len(u)):
            value = words[first + j]
            due = due or value != u[j]
            u[j] = value
        if due:
            self.write(u)

    def _reply(self, kind: int, session: int, epoch: int, sequence: int) -> None:
        reply = self.link.said
        reply[SESSION_WORD] = session
        reply[EPOCH_WORD] = epoch
        reply[STAMP_WORD] = self.stamp()
        self.link.send(kind, sequence)
