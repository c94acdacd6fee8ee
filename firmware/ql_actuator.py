"""The actuator node: holds the sensor node's last input, or the safe value while it cannot hear that node."""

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

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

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
        link.open(REPLY_WORDS, U_WORD + len(self.u))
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
        """Handles the frames that have come, and the timeout. It does not wait."""
        for _ in range(4):
            if not self.link.receive():
                break
            kind = self.link.incoming.kind()
            if kind == CONNECT:
                self._make_offer()
            elif kind == INPUT or kind == HEARTBEAT or kind == STOP:
                self._consider(kind)
            else:
                self.link.count(FOREIGN)
        if self.online and ticks_diff(ticks_ms(), self.heard) > self.timeout_ms:
            self.link.count(OUTAGES)
            self.go_safe()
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
        frame, reply = self.link.incoming, self.link.outgoing
        low, high = frame.get(SESSION_WORD), frame.get(EPOCH_WORD)
        if not self.offered or low != self.caller_low or high != self.caller_high:
            self.offer.advance()
            self.offered = True
            self.caller_low, self.caller_high = low, high
            self.offered_at = ticks_ms()
        reply.put(NONCE_WORD, low)
        reply.put(NONCE_WORD + 1, high)
        self._reply(OFFER, self.offer.low, self.offer.high, self.timeout_steps)

    def _consider(self, kind: int) -> None:
        link, frame = self.link, self.link.incoming
        session = frame.get(SESSION_WORD)
        if self.online and session == self.session:
            ahead = lead(frame, self.epoch, self.sequence)
        elif self.offered and session == self.offer.low:
            ahead = lead(frame, self.offer.high, -1)
        else:
            ahead = -1
            self._reply(RESET, session, frame.get(EPOCH_WORD), frame.sequence())
        if ahead < 0 or _stamp() - (frame.get(STAMP_WORD) & MASK) & MASK > self.timeout_ms:
            link.count(STALE)
            return
        if ahead:
            self._accept(kind)
        else:
            link.count(DUPLICATE)  # its acknowledgement was lost
        if self.online:
            self._reply(ACK, self.session, self.epoch, self.sequence)

    def _accept(self, kind: int) -> None:
        frame, u = self.link.incoming, self.u
        self.session = frame.get(SESSION_WORD)
        if self.session == self.offer.low:
            self.offered = False
        if kind == STOP:
            self.go_safe()
            return
        self.epoch, self.sequence = frame.get(EPOCH_WORD) & MASK, frame.sequence()
        self.online, self.heard = True, ticks_ms()
        due = kind == INPUT
        for j in range(len(u)):
            value = frame.get(U_WORD + j)
            due = due or value != u[j]
            u[j] = value
        if due:
            self.write(u)

    def _reply(self, kind: int, session: int, epoch: int, sequence: int) -> None:
        reply = self.link.outgoing
        reply.put(SESSION_WORD, session)
        reply.put(EPOCH_WORD, epoch)
        reply.put(STAMP_WORD, _stamp())
        self.link.send(kind, sequence)
