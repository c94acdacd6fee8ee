"""What the bridge needs of a connection. A pyserial port provides it."""

from typing import Protocol


class Port(Protocol):
    def write(self, data: bytes, /) -> int | None: ...

    def read(self, size: int, /) -> bytes:
        """Up to `size` bytes; fewer once a short timeout has passed."""
        ...
