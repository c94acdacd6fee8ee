"""Faults on the wire between the bench and the board. They are the bench's own, and no part of the control loop."""

import errno
from collections import Counter

from firmware import ql_messages as messages
from hil.scenario.load import Scenario
from host_bridge.frames import Decoder, encode
from host_bridge.port import Port

BOOT_TEXT = b'\x00ets Jul 29 2019 12:21:46\r\nrst:0x1 (POWERON_RESET)\r\n\xa5\x01MicroPython\r\nType "help()"\r\n>>> '
LONGEST_FRAME = 48  # words


class FaultyWire:
    """A port that harms frames in both directions. Like a serial line, it never reorders them."""

    def __init__(self, port: Port, scenario: Scenario) -> None:
        self._port, self._chances, self._random = port, scenario.wire, scenario.random("wire")
        self._decoder = Decoder(LONGEST_FRAME)
        self._arrived = bytearray()
        self._delayed = {"out": b"", "in": b""}
        self._silent = False  # a frame will not come, so there is no need to sit out the port's timeout
        self.unplugged = False
        self.injected: Counter[str] = Counter()

    def write(self, data: bytes) -> int:
        if data[2] == messages.QUIT:  # whatever was simulated, the real board must be let go
            self._port.write(data)
            return len(data)
        self._check_cable()
        self._silent = False
        if harmed := self._harm(data, "out"):
            self._port.write(harmed)
        return len(data)

    def read(self, size: int) -> bytes:
        self._check_cable()
        if not self._arrived:
            if not self._chances:
                return self._port.read(size)
            while not self._arrived and not self._silent and (data := self._port.read(self._decoder.missing(0))):
                found = self._decoder.feed(data)
                for message in found:
                    self._arrived += self._harm(encode(*message), "in")
                if not found and self._decoder.missing(0) == Decoder(0).missing(0):
                    self._arrived += data  # text that is no frame
            self._silent = self._silent and bool(self._arrived)
        data = bytes(self._arrived[:size])
        del self._arrived[:size]
        return data

    def boot(self) -> None:
        """Adds what a board prints as it starts."""
        self._arrived += BOOT_TEXT

    def _check_cable(self) -> None:
        if self.unplugged:
            raise OSError(errno.EIO, "the scenario unplugged its cable")

    def _harm(self, frame: bytes, direction: str) -> bytes:
        if not self._chances:
            return frame
        random, earlier = self._random, self._delayed[direction]
        faults = [fault for fault, chance in self._chances.items() if random.random() < chance]
        self.injected.update(faults)
        if "damage" in faults:
            at = random.integers(len(frame))
            frame = frame[:at] + bytes([frame[at] ^ random.integers(1, 256)]) + frame[at + 1 :]
        if "duplicate" in faults:
            frame *= 2
        if "noise" in faults:
            frame = random.bytes(int(random.integers(1, 24))) + frame
        if "lose" in faults:
            frame = b""
        self._silent |= any(fault in faults for fault in ("damage", "lose", "delay"))
        self._delayed[direction] = frame if "delay" in faults else b""
        return earlier if "delay" in faults else earlier + frame
