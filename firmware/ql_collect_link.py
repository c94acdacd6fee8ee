"""The board's end of an experiment's frames."""

from time import sleep_us, ticks_diff, ticks_ms

from ql_collect_frames import SILENT, STOPPED
from ql_console import read_into, ready, write
from ql_frame import Frame
from ql_messages import QUIT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from typing import Any

plan: "Any" = __import__("ql_design")


class Link:
    """Each frame from the host allows WINDOW more rows, so that a host which stops reading cannot block a write."""

    def __init__(self) -> None:
        self.request = Frame(len(plan.X_LOW))
        self.reply = Frame(1 + len(plan.X_LOW) + len(plan.U_SAFE), plan.HASH)
        self.byte = bytearray(1)
        self.heard = ticks_ms()
        self.step = -plan.SETTLE
        self.ending = self.credit = self.sequence = 0

    def poll(self) -> bool:
        """Whether a frame has come. It never waits, and sets `ending` if the host has quit or is silent."""
        for _ in range(64):
            if ready() and read_into(self.byte):
                if self.request.feed(self.byte[0]):
                    if self.request.kind() == QUIT:
                        self.ending = STOPPED
                    elif self.request.get(-1) == plan.HASH:
                        self.heard, self.credit = ticks_ms(), plan.WINDOW
                        return True
            else:
                break
        if ticks_diff(ticks_ms(), self.heard) > plan.TIMEOUT_MS:
            self.ending = SILENT
        return False

    def next(self) -> None:
        """Waits for the host. One that asks for an earlier row has missed it, and gets it again."""
        while not self.ending:
            if not self.poll():
                sleep_us(100)
            elif self.request.sequence() == self.sequence:
                break
            else:
                write(self.reply.data)

    def send(self, kind: int, x: "array", u: "array") -> None:
        self.reply.put(0, self.step)
        for i in range(len(x) + len(u)):
            self.reply.put(1 + i, x[i] if i < len(x) else u[i - len(x)])
        self.reply.seal(kind, self.sequence)
        self.sequence = self.sequence + 1 & 0xFFFF
        if self.credit:
            self.credit -= 1
            write(self.reply.data)

    def finish(self, kind: int, x: "array", u: "array") -> None:
        """Repeats the ending until the host quits, so that none of the host's frames reaches the prompt."""
        self.credit = 1
        self.send(kind, x, u)
        self.sequence = -1
        self.next()
