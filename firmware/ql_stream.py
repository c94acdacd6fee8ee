"""A link over a UART, or any other byte stream. Its frames have a CRC, and no MAC."""

from ql_link import Link, copy
from ql_node_frames import DAMAGED
from ql_octets import quickest

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

frame_length = quickest("ql_octets", "frame_length")


class StreamLink(Link):
    """The stream needs `readinto` and `write`, and either `any` or support for `select.poll`."""

    def __init__(self, stream: "Any") -> None:
        self.stream = stream
        if hasattr(stream, "any"):
            self.readable = stream.any
            self.writable = lambda: True  # a UART drains whether or not anyone listens
        else:
            from ql_ready import POLLIN, POLLOUT, Ready

            self.readable = Ready(stream, POLLIN).now
            self.writable = Ready(stream, POLLOUT).now

    def open(self, words_out: int, words_in: int) -> None:
        super().open(words_out, words_in)
        self.chunk = bytearray(len(self.incoming.data))
        self.starts = [memoryview(self.chunk)[:count] for count in range(len(self.chunk) + 1)]  # slicing allocates
        self.used = self.spent = 0  # how many bytes `incoming` has, and how many of them are done with
        self.skipped = 0

    def transmit(self, changed: bool) -> None:
        try:
            if self.writable():
                self.stream.write(self.outgoing.data)
        except OSError:
            pass

    def fetch(self) -> bool:
        data = self.incoming.data
        size = len(data)
        budget = 4 * size
        try:
            while budget > 0:
                if self.spent:
                    copy(data, 0, data, self.spent, size)
                    self.used = size - self.spent
                    self.spent = 0
                # No more than are known to be there, since a stream may block until it has all that were asked for.
                ready = self.readable()
                count = ready and self.stream.readinto(self.starts[min(ready, size - self.used)])
                if not count:
                    break
                copy(data, self.used, self.chunk, 0, count)
                self.used += count
                budget -= count
                if self.used == size and self._is_frame(data, size):
                    return True
        except OSError:
            pass
        return False

    def _is_frame(self, data: bytearray, size: int) -> bool:
        """Judges a full buffer. Each frame's worth of skipped bytes counts as one damaged frame."""
        length = frame_length(data, size)
        self.spent = abs(length)
        if length < 0:
            self.skipped -= length
            if self.skipped >= size:
                self.skipped -= size
                self.count(DAMAGED)
        elif self.skipped:
            self.skipped = 0
            self.count(DAMAGED)
        return length > 0
