"""The sensor node: runs the trigger, and sends each new input to the actuator node until that is acknowledged."""

from time import sleep_ms, sleep_us, ticks_add, ticks_diff, ticks_us

import ql_clock
import ql_design as design
from ql_node_frames import (
    ACK,
    CONNECT,
    EPOCH_WORD,
    HEARTBEAT,
    INPUT,
    LATE,
    MASK,
    NONCE_WORD,
    OFFER,
    OUTAGES,
    REPLY_WORDS,
    RESET,
    SESSION_WORD,
    STALE,
    STAMP_WORD,
    STOP,
    U_WORD,
)
from ql_session import Nonce, lead
from ql_state import ETA
from ql_trigger import Trigger

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from typing import Callable

    from ql_link import Link

LISTEN_US = min(design.STEP_US, 0x10000000)  # of each step, since ticks are right only within 2**29 µs
PATIENCE_US = min(design.STEP_US, 0x8000000)  # so that a long step still has a resend in the part that listens


class Sensor:
    """`read(x)` fills an array with absolute counts. An unanswered frame goes again after `resend_us`."""

    def __init__(
        self, link: "Link", read: "Callable[[array], object]", scheme: str = "ets", resend_us: int = 0
    ) -> None:
        self.resend_us = resend_us or min(max(design.STEP_US // 4, 10000), 100000)
        if not (isinstance(self.resend_us, int) and 100 <= self.resend_us <= 60000000):
            raise ValueError("resend_us must be a whole number from 100 to 60000000")
        self.link = link
        self.read = read
        self.trigger = Trigger(scheme)
        link.open(U_WORD + len(design.U_SAFE), REPLY_WORDS)
        self.nonce = Nonce()
        self.online = self.overdue = False
        self.session = self.epoch = self.sequence = self.stamp = self.timeout_steps = 0
        self.unanswered = 0  # how many of the latest frames are not acknowledged
        self.silent = 0  # steps since the last answer
        self.due = 0  # steps until the next sample
        self.sent_at = ticks_us()
        self.clock = ql_clock.Clock(design.STEP_US)

    def run(self, watchdog_ms: int = 0, grace_ms: int = 3000) -> None:
        """Steps until `stop` or an exception, and then tells the actuator node to go to its safe value."""
        try:
            sleep_ms(grace_ms)  # Ctrl-C works here, whatever the watchdog does later
            self.clock.watchdog_ms = watchdog_ms
            self.clock.start()
            while self.clock.running:
                self.step()
        finally:
            self.go_safe()

    def step(self) -> None:
        """Takes one step of the design's `dt`: samples if that is due, serves the link, and sleeps for the rest."""
        if self.online and self.silent >= self.timeout_steps:
            self._lose_session()
        sent = not self.due and self._sample()
        if sent:
            self._send(INPUT)
        elif not self.unanswered:
            if not self.online:
                self._connect()
            elif self.silent >= self.timeout_steps // 3:
                self._send(HEARTBEAT)
        self.due -= 1
        self._await_answer()
        self.overdue = self.unanswered > 0
        if sent and self.unanswered:
            self.link.count(LATE)
            self._distrust(design.H - 1)
        missed = self.clock.skip(self.clock.wait(1))
        if missed:
            self.due = max(self.due - missed, 0)
            self.trigger.force()
        if self.online:
            self.silent += 1 + missed

    def stop(self) -> None:
        """Makes `run` return. Callbacks and interrupt handlers may call it."""
        self.clock.running = False

    def go_safe(self) -> None:
        """Ends the session. If every copy of the frame is lost, the actuator's timeout does the same."""
        if self.online:
            self._send(STOP)
            self.link.resend()
            self.link.resend()
        self.online, self.unanswered = False, 0

    def _sample(self) -> bool:
        trigger = self.trigger
        self.read(trigger.x)
        fired = trigger.step()
        self.due = trigger.wait()
        if not self.online:  # past inputs may be states, so they must be what the plant got
            for j in range(len(trigger.u)):
                trigger.u[j] = design.U_SAFE[j]
        return self.online and fired == 1

    def _distrust(self, steps: int) -> None:
        """The plant did not get the input that the trigger assumed: its credit is void, and so is its sleep."""
        self.trigger.state[ETA] = 0
        if not design.LAGS:  # a history keeps its own schedule
            self.due = min(self.due, steps)

    def _connect(self) -> None:
        self.nonce.advance()
        self.link.outgoing.put(SESSION_WORD, self.nonce.low)
        self.link.outgoing.put(EPOCH_WORD, self.nonce.high)
        self.link.send(CONNECT, 0)
        self.unanswered, self.sent_at = 1, ticks_us()

    def _lose_session(self) -> None:
        self.link.count(OUTAGES)
        self.online, self.unanswered = False, 0

    def _send(self, kind: int) -> None:
        frame, u = self.link.outgoing, self.trigger.u
        self.sequence = self.sequence + 1 & 65535
        if not self.sequence:
            self.epoch = self.epoch + 1 & MASK
        frame.put(SESSION_WORD, self.session)
        frame.put(EPOCH_WORD, self.epoch)
        frame.put(STAMP_WORD, self.stamp)
        for j in range(len(u)):
            frame.put(U_WORD + j, u[j])
        self.link.send(kind, self.sequence)
        self.unanswered += 1
        self.sent_at = ticks_us()

    def _await_answer(self) -> None:
        """Listens until the latest frame is answered or the step ends, and at least once."""
        end = ticks_add(self.clock.deadline, LISTEN_US)
        # A whole step without an answer may mean a queue, which quick resends would only lengthen.
        pause = self.resend_us if self.online and not self.overdue else max(self.resend_us, PATIENCE_US)
        while True:
            for _ in range(4):
                if not self.link.receive():
                    break
                self._hear()
            if not self.unanswered:
                return
            now = ticks_us()
            if not 0 <= ticks_diff(now, self.sent_at) < pause:
                self.link.resend()
                self.sent_at = now
            if ticks_diff(end, ticks_us()) < 400 or not self.clock.running:
                return
            if ql_clock.watchdog:
                ql_clock.watchdog.feed()
            sleep_us(200)

    def _hear(self) -> None:
        frame = self.link.incoming
        kind = frame.kind()
        if self.online:
            if frame.get(SESSION_WORD) == self.session:
                behind = -lead(frame, self.epoch, self.sequence)
                if kind == ACK and 0 <= behind < self.unanswered:
                    self.unanswered, self.silent = behind, 0
                    self.stamp = frame.get(STAMP_WORD)
                    return
                if kind == RESET and 0 <= behind < self.unanswered:
                    self._lose_session()
                    return
        elif (
            kind == OFFER
            and self.unanswered
            and frame.get(NONCE_WORD) == self.nonce.low
            and frame.get(NONCE_WORD + 1) == self.nonce.high
        ):
            self.session, self.epoch = frame.get(SESSION_WORD), frame.get(EPOCH_WORD) & MASK
            self.stamp, self.timeout_steps = frame.get(STAMP_WORD), frame.sequence()
            self.online = True
            self.sequence = self.unanswered = self.silent = 0
            self.trigger.force()
            self._distrust(0)
            return
        self.link.count(STALE)
