"""Writes to a board's console, and waits for its answers."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from host_bridge.errors import BridgeError
from host_bridge.serial_line import SerialLine

PATIENCE_S = 7.0


class Dialogue:
    """A port that has gone, or an answer that does not come, raises `BridgeError`."""

    def __init__(self, line: SerialLine) -> None:
        self.line = line
        self.patience = PATIENCE_S  # for each answer

    def write(self, data: bytes) -> None:
        with self._connected():
            self.line.write(data)

    def next_byte(self) -> bytes:
        if not (byte := self.until(b"", self.patience)):
            raise self.silence()
        return byte

    def expect(self, end: bytes, timeout: float | None = None) -> bytes:
        """What comes before `end`."""
        data = self.until(end, timeout or self.patience)
        if not data.endswith(end):
            raise self.silence()
        return data[: -len(end)]

    def until(self, ends: bytes | tuple[bytes, ...], timeout: float) -> bytes:
        """Reads nothing past the end. After a timeout, returns what came."""
        data, deadline = bytearray(), time.monotonic() + timeout
        with self._connected():
            while not (data and data.endswith(ends)) and time.monotonic() < deadline:
                data += self.line.read(1)
        return bytes(data)

    def silence(self) -> BridgeError:
        return BridgeError(
            f"The board on {self.line.name} stopped answering. If its boot.py starts a watchdog, that may have "
            "reset it. Check its cable and power, and try again."
        )

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise BridgeError(
                f"{self.line.name} went away ({error}). Check the board's cable and power, and try again."
            ) from None


def as_text(data: bytes) -> str:
    return data.decode(errors="replace").replace("\r\n", "\n")
