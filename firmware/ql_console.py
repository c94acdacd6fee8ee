"""The console as a transparent byte stream. `read_into` waits for its bytes; `ready` says if one has come."""

import sys

if sys.platform == "microbit":
    from microbit import uart

    write = uart.write
    ready = uart.any
    _byte = bytearray(1)

    def read_into(buffer: bytearray) -> int:
        for i in range(len(buffer)):
            while not uart.readinto(_byte):
                pass
            buffer[i] = _byte[0]
        return len(buffer)

else:
    import select

    read_into = sys.stdin.buffer.readinto  # type: ignore[union-attr]
    write = sys.stdout.buffer.write
    _poll = select.poll()
    _poll.register(sys.stdin, select.POLLIN)

    def ready() -> bool:
        for _ in _poll.ipoll(0):
            return True
        return False

    ready()  # only the first poll allocates
