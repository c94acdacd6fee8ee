"""The console as a transparent byte stream. `read_into` waits for its bytes; `ready` says if one has come."""

import select
import sys

read_into = sys.stdin.buffer.readinto  # type: ignore[union-attr]
write = sys.stdout.buffer.write
_poll = select.poll()
_poll.register(sys.stdin, select.POLLIN)


def ready() -> bool:
    for _ in _poll.ipoll(0):
        return True
    return False
