"""What the bridge needs of a connection. A pyserial port provides it."""

import os
import select
from typing import Any, Protocol

import serial


class Port(Protocol):
    def write(self, data: bytes, /) -> int | None: ...

    def read(self, size: int, /) -> bytes:
        """Up to `size` bytes; fewer, or none, once a short timeout has passed."""
        ...


class Interpreter(Protocol):
    """A board that runs the host's code, with `sys` imported. An exception there raises `BoardError`."""

    platform: str

    def run(self, code: str, /) -> str: ...

    def start(self, code: str, /) -> None: ...

    def value(self, expression: str, /) -> Any: ...


class DescriptorPort:
    """A POSIX serial port without pyserial's bookkeeping, which takes longer than a frame does on a fast link."""

    def __init__(self, port: serial.Serial) -> None:
        self._port, self._descriptor = port, port.fileno()

    def write(self, data: bytes) -> int:
        try:
            written = os.write(self._descriptor, data)
        except BlockingIOError:
            written = 0
        if written < len(data):
            self._port.write(data[written:])
        return len(data)

    def read(self, size: int) -> bytes:
        if not select.select([self._descriptor], [], [], self._port.timeout)[0]:
            return b""
        if data := os.read(self._descriptor, size):
            return data
        raise OSError("it closed the connection")


def quickest(port: Port) -> Port:
    return DescriptorPort(port) if os.name == "posix" and type(port) is serial.Serial else port
