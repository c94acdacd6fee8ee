"""Serves `ql_hil` a whole frame at a time, for the unix port, where taking bytes one by one is most of the work."""

from ql_console import read_into, write
from ql_frame import crc
from ql_hil import Server


def main() -> None:
    """Every request must have the full length. A short read is then completed by the host's next try."""
    server, byte = Server(), bytearray(1)
    request = server.request
    data = request.data
    end = len(data) - 2
    while server.running:
        if request.used > request.done:  # part of a frame has come, after noise
            if not read_into(byte):
                return
            unchecked = bytes(byte)
        else:
            request.used = request.done = 0
            if read_into(data) != len(data):
                return
            if crc(data, end) == data[end] | data[end + 1] << 8:
                write(server.answer())
                continue
            unchecked = bytes(data)
        for value in unchecked:
            if request.feed(value):
                write(server.answer())
