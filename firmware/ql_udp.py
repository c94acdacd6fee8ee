"""A link over UDP. Each datagram is one frame, followed by its AES-CMAC."""

import socket
from binascii import unhexlify
from os import urandom

from ql_cmac import Cmac
from ql_frame import VERSION
from ql_link import Link, copy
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


def _new_socket() -> "tuple[socket.socket, Ready]":
    # Not connected: a connected socket raises, and so allocates, for as long as the peer is down.
    fresh = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    fresh.setblocking(False)
    return fresh, Ready(fresh, POLLIN)


class UdpLink(Link):
    """`local` and `peer` are (IPv4 address, port). `key` is 32 hex digits, which only this pair of nodes knows."""

    tag_bytes = 16

    def __init__(self, local: "tuple[str, int]", peer: "tuple[str, int]", key: str) -> None:
        self.cmac = Cmac(_key_bytes(key))
        urandom(1)  # replay protection rests on it, so a port without it must fail here
        self.here, self.peer = [socket.getaddrinfo(host, port, socket.AF_INET)[0][-1] for host, port in (local, peer)]
        self.socket, self.ready = _new_socket()
        self.socket.bind(self.here)
        self.deaf = False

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
            copy(self.datagram, 0, data, 0, len(data))
            self.cmac.sign(self.datagram, len(data))
        try:
            self.socket.sendto(self.datagram, self.peer)
        except OSError:  # no route, or no buffer
            pass

    def fetch(self) -> bool:
        data = self.incoming.data
        empty = 0
        for _ in range(4):
            try:
                if not self.ready.now():
                    break
                size = self.socket.readinto(data)
            except OSError:
                size = -1
            empty += size == 0
            if size == len(data) and self.cmac.verify(data, len(data) - self.tag_bytes) and data[1] == VERSION:
                return True
            self.count(DAMAGED)
        if empty == 4 or self.deaf:
            self._replace_socket()
        return False

    def _replace_socket(self) -> None:
        """An ESP32 takes an empty datagram for the end of a stream, and reads nothing from that socket again."""
        try:
            fresh = _new_socket()  # first, so that a locked heap leaves the old one in use
            self.deaf = True
            self.socket.close()
            self.socket, self.ready = fresh
            self.socket.bind(self.here)
            self.deaf = False
        except (OSError, MemoryError):
            pass  # the next call tries again
