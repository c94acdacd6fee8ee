"""AES-128-CMAC (RFC 4493). Unlike `hashlib`, the port's AES works in place, so a tag needs no heap."""

from cryptolib import aes

_ECB = 1


def _doubled(block: bytearray) -> bytearray:
    """The product with x in GF(2¹²⁸)."""
    result = bytearray((block[i] << 1 | (block[i + 1] >> 7 if i < 15 else 0)) & 255 for i in range(16))
    result[15] ^= 0x87 * (block[0] >> 7)
    return result


class Cmac:
    def __init__(self, key: bytes) -> None:
        self.encrypt = aes(key, _ECB).encrypt
        self.block = bytearray(16)
        self.encrypt(self.block, self.block)
        self.whole_key = _doubled(self.block)
        self.padded_key = _doubled(self.whole_key)

    def sign(self, data: bytearray, end: int) -> None:
        """Writes the tag of `data[:end]` to the 16 bytes after it."""
        self._compute(data, end)
        for i in range(16):
            data[end + i] = self.block[i]

    def verify(self, data: bytearray, end: int) -> bool:
        """Whether those bytes are the tag. It takes as long wherever they differ."""
        self._compute(data, end)
        difference = 0
        for i in range(16):
            difference |= data[end + i] ^ self.block[i]
        return not difference

    def _compute(self, data: bytearray, end: int) -> None:
        block = self.block
        for i in range(16):
            block[i] = 0
        for i in range(end):
            if i and not i & 15:
                self.encrypt(block, block)
            block[i & 15] ^= data[i]
        subkey = self.whole_key
        if end & 15 or not end:
            block[end & 15] ^= 0x80
            subkey = self.padded_key
        for i in range(16):
            block[i] ^= subkey[i]
        self.encrypt(block, block)
