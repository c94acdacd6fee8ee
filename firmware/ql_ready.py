"""Asks a stream or socket if it can be used without waiting."""

import select

POLLIN = select.POLLIN
POLLOUT = select.POLLOUT


class Ready:
    def __init__(self, stream: object, event: int) -> None:
        self.poll = select.poll()
        self.poll.register(stream, event)  # type: ignore[arg-type]
        self.now()  # only the first `ipoll` allocates

    def now(self) -> bool:
        for _ in self.poll.ipoll(0):
            return True
        return False
