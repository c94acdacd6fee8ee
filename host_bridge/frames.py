"""The host's frame codec. It speaks the format of `firmware/ql_frame.py`, a whole buffer at a time."""

import struct
from binascii import crc_hqx
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from firmware.ql_frame import HEADER, SYNC, VERSION

KEPT_NOISE = 400


class Message(NamedTuple):
    kind: int
    design: int
    sequence: int
    words: Sequence[int]


@cache
def _layout(words: int) -> struct.Struct:
    return struct.Struct(f"<4BIH{words}i")


def frame_size(words: int) -> int:
    return HEADER + 4 * words + 2


def encode(kind: int, design: int, sequence: int, words: Sequence[int]) -> bytes:
    body = _layout(len(words)).pack(SYNC, VERSION, kind, len(words), design, sequence & 0xFFFF, *words)
    return body + crc_hqx(body, 0xFFFF).to_bytes(2, "little")


class Decoder:
    """Finds the frames of up to `words` words in a stream, whatever lies between them and however it is split."""

    def __init__(self, words: int) -> None:
        self._words = words
        self._buffer = bytearray()
        self.noise = bytearray()  # the latest bytes that were in no frame
        self.skipped = 0

    def feed(self, data: bytes) -> list[Message]:
        buffer, found = self._buffer, []
        buffer += data
        while have := len(buffer):
            if buffer[0] != SYNC or (have > 1 and buffer[1] != VERSION) or (have > 3 and buffer[3] > self._words):
                self._skip()
            elif have < 4 or have < (size := frame_size(buffer[3])):
                break
            elif crc_hqx(buffer[: size - 2], 0xFFFF) != buffer[size - 2] | buffer[size - 1] << 8:
                self._skip()
            else:
                fields = _layout(buffer[3]).unpack_from(buffer)
                found.append(Message(fields[2], fields[4], fields[5], fields[6:]))
                del buffer[:size]
        return found

    def missing(self, words: int) -> int:
        """How many bytes would end the frame that has begun, or else one of that many words."""
        buffer = self._buffer
        return frame_size(buffer[3] if len(buffer) > 3 else words) - len(buffer)

    def _skip(self) -> None:
        """Moves to the next sync byte: a real frame may start inside a false one."""
        count = self._buffer.find(SYNC, 1)
        count = count if count > 0 else len(self._buffer)
        self.noise = (self.noise + self._buffer[:count])[-KEPT_NOISE:]
        self.skipped += count
        del self._buffer[:count]
