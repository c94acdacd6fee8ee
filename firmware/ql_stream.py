"""A link over a UART, or any other byte stream. Its frames have a CRC, and no MAC."""

from ql_link import Link
from ql_node_frames import DAMAGED

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class StreamLink(Link):
    """The stream needs `readinto` and `write`, and either `any` or support for `select.poll`."""

    def __init__(self, stream: "Any") -> None:
        self.stream = stream
        self.byte = bytearray(1)
        self.unframed = 0  # bytes since the last good frame
        if hasattr(stream, "any"):
            self.readable = stream.any
            self.writable = lambda: True  # a UART drains whether or not anyone listens
        else:
            from ql_ready import POLLIN, POLLOUT, Ready

            self.readable = Ready(stream, POLLIN).now
            self.writable = Ready(stream, POLLOUT).now

    def transmit(self, changed: bool) -> None:
        try:
            if self.writable():
                self.stream.write(self.outgoing.data)
        except OSError:
            pass

    def fetch(self) -> bool:
        frame, byte = self.incoming, self.byte
        size = len(frame.data)
        try:
            for _ in range(4 * size):
                # One byte at a time, since a stream may block until it has all that were asked for.
                if not (self.readable() and self.stream.readinto(byte)):
                    break
                self.unframed += 1
                if frame.feed(byte[0]):
                    if self.unframed > size:
                        self.count(DAMAGED)
                    self.unframed = 0
                    return True
                if self.unframed == 2 * size:
                    self.unframed = size
                    self.count(DAMAGED)
        except OSError:
            pass
        return False
