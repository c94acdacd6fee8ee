"""A link over UDP. Each datagram is one frame, followed by its AES-CMAC."""

import socket
from binascii import unhexlify
from os import urandom

from ql_cmac import Cmac
from ql_frame import VERSION
from ql_link import Link
from ql_node_frames import DAMAGED
from ql_ready import POLLIN, Ready


def _key_bytes(key: str) -> bytes:
    try:
        secret = unhexlify(key.strip())
    except (AttributeError, TypeError, ValueError):
        secret = b""
    if len(secret) != 16 or len(set(secret)) < 8:
        raise ValueError(
            'the key must be 32 random hex digits. Make one on a PC: python -c "import secrets; '
            'print(secrets.token_hex(16))"'
        )
    return secret


class UdpLink(Link):
    """`local` and `peer` are (IPv4 address, port). `key` is 32 hex digits, which only this pair of nodes knows."""

    tag_bytes = 16

    def __init__(self, local: "tuple[str, int]", peer: "tuple[str, int]", key: str) -> None:
        self.cmac = Cmac(_key_bytes(key))
        urandom(1)  # replay protection rests on it, so a port without it must fail here
        here, self.peer = [socket.getaddrinfo(host, port, socket.AF_INET)[0][-1] for host, port in (local, peer)]
        # Not connected: a connected socket raises, and so allocates, for as long as the peer is down.
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.bind(here)
        self.socket.setblocking(False)
        self.ready = Ready(self.socket, POLLIN)

    def open(self, words_out: int, words_in: int) -> None:
        super().open(words_out, words_in)
        self.datagram = bytearray(len(self.outgoing.data) + self.tag_bytes)
        self.incoming.data = bytearray(len(self.incoming.data) + self.tag_bytes)  # read in place

    def close(self) -> None:
        """Frees the port."""
        self.socket.close()

    def transmit(self, changed: bool) -> None:
        if changed:
            data = self.outgoing.data
            for i in range(len(data)):
                self.datagram[i] = data[i]
            self.cmac.sign(self.datagram, len(data))
        try:
            self.socket.sendto(self.datagram, self.peer)
        except OSError:  # no route, or no buffer
            pass

    def fetch(self) -> bool:
        data = self.incoming.data
        for _ in range(4):
            try:
                if not self.ready.now():
                    break
                size = self.socket.readinto(data)
            except OSError:
                size = 0
            if size == len(data) and self.cmac.verify(data, len(data) - self.tag_bytes) and data[1] == VERSION:
                return True
            self.count(DAMAGED)
        return False
