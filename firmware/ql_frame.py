"""The frame codec, shared by the board and the host. Nothing here allocates after construction.

A frame is: 0xA5, version, kind, word count, design hash (4 bytes), sequence (2), the words (4 each), CRC-16 (2).
Numbers are little-endian. Words are signed and fit 31 bits.
"""

SYNC = 0xA5
VERSION = 1
HEADER = 10


def crc(data: bytearray, end: int) -> int:
    """CRC-16/CCITT-FALSE of `data[:end]`."""
    value = 0xFFFF
    i = 0
    while i < end:
        x = value >> 8 ^ data[i]
        x ^= x >> 4
        value = (value << 8 ^ x << 12 ^ x << 5 ^ x) & 0xFFFF
        i += 1
    return value


class Frame:
    """A buffer for frames of up to `words` words. Write with `put` and `seal`; read with `feed` and `get`."""

    def __init__(self, words: int, design_hash: int = 0) -> None:
        self.data = bytearray(HEADER + 2 + 4 * words)
        self.data[0] = SYNC
        self.data[1] = VERSION
        self.data[3] = words
        self.put(-1, design_hash)
        self.used = 0
        self.done = 0

    def put(self, index: int, value: int) -> None:
        """Sets a word. Index -1 is the design hash."""
        data = self.data
        i = HEADER + 4 * index if index >= 0 else 4
        data[i] = value & 255
        data[i + 1] = value >> 8 & 255
        data[i + 2] = value >> 16 & 255
        data[i + 3] = value >> 24 & 255

    def get(self, index: int) -> int:
        data = self.data
        i = HEADER + 4 * index if index >= 0 else 4
        return (((data[i + 3] & 127 ^ 64) - 64) * 256 + data[i + 2]) * 65536 + (data[i + 1] << 8 | data[i])

    def kind(self) -> int:
        return self.data[2]

    def words(self) -> int:
        return self.data[3]

    def sequence(self) -> int:
        return self.data[8] | self.data[9] << 8

    def seal(self, kind: int, sequence: int) -> bytearray:
        data = self.data
        data[2] = kind
        data[8] = sequence & 255
        data[9] = sequence >> 8 & 255
        value = crc(data, len(data) - 2)
        data[-2] = value & 255
        data[-1] = value >> 8
        return data

    def feed(self, byte: int) -> bool:
        """Takes one byte. True means that a whole, undamaged frame can be read, until the next call."""
        data = self.data
        if self.done:
            self.drop(self.done)
            self.done = 0
        data[self.used] = byte
        self.used += 1
        while self.used:
            used = self.used
            end = HEADER + 4 * data[3] if used > 3 else HEADER
            if data[0] == SYNC and (used < 2 or data[1] == VERSION) and end + 2 <= len(data):
                if used < end + 2:
                    break
                if crc(data, end) == data[end] | data[end + 1] << 8:
                    self.done = end + 2
                    return True
            self.drop(1)  # a real frame may start inside the false one
        return False

    def drop(self, count: int) -> None:
        self.used -= count
        for i in range(self.used):
            self.data[i] = self.data[i + count]
