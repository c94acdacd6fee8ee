"""Runs on the unix port: both nodes in one process, and every sample sent. Prints µs and bytes for an iteration.

The arguments are `udp` and two loopback ports, or `stream` and two named pipes.
"""

import gc
import os
import select
import sys
from binascii import hexlify
from time import ticks_diff, ticks_us

import ql_design as design

design.STEP_US = 1  # no step sleeps

from ql_actuator import Actuator  # noqa: E402
from ql_sensor import Sensor  # noqa: E402
from ql_stream import StreamLink  # noqa: E402
from ql_udp import UdpLink  # noqa: E402

COUNT = 200


class Pipes:
    """Two pipes with the methods of a UART."""

    def __init__(self, source: str, sink: str) -> None:
        reader = open(source, "r+b")  # noqa: SIM115
        self.readinto, self.write = reader.readinto, open(sink, "r+b").write  # noqa: SIM115
        self.poll = select.poll()
        self.poll.register(reader, select.POLLIN)

    def any(self) -> int:
        for _ in self.poll.ipoll(0):
            return 1
        return 0


def iterate(sensor: Sensor, actuator: Actuator) -> None:
    for _ in range(COUNT):
        sensor.trigger.force()
        sensor.due = 0
        sensor.step()
        actuator.poll()


def main(kind: str, first: str, second: str) -> None:
    key = hexlify(os.urandom(16)).decode()
    links = [
        UdpLink(("127.0.0.1", int(a)), ("127.0.0.1", int(b)), key) if kind == "udp" else StreamLink(Pipes(a, b))
        for a, b in ((first, second), (second, first))
    ]
    sensor, actuator = Sensor(links[0], len, "ets", 1000000), Actuator(links[1], len, 65535)
    times = []
    for _ in range(10):
        start = ticks_us()
        iterate(sensor, actuator)
        times.append(ticks_diff(ticks_us(), start))
    gc.collect()
    before = gc.mem_alloc()
    iterate(sensor, actuator)
    allocated = gc.mem_alloc() - before
    assert links[1].traffic()["ack"] > 8 * COUNT
    sizes = [link.traffic()["bytes"] // link.traffic()["frames"] for link in links]
    print([min(times) / COUNT, allocated / COUNT, sizes])


main(*sys.argv[1:])
