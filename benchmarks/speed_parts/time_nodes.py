"""Runs on the unix port: both nodes in one process, and every sample sent. Prints its measurements as JSON.

The arguments are `udp` and two loopback ports, or `stream` or `bytewise` and two named pipes. Bursts of exchanges and
of trigger steps take turns, and the least time of each counts.
"""

import gc
import json
import os
import select
import sys
from binascii import hexlify
from time import ticks_diff, ticks_us

import ql_design as design

# No step sleeps. A hold follows the clock, so there the sensor's clock is stopped, and each exchange is a step.
design.STEP_US = 100_000_000 if design.NEEDS_HOLD else 1

from ql_actuator import Actuator  # noqa: E402
from ql_sensor import Sensor  # noqa: E402
from ql_stream import StreamLink  # noqa: E402
from ql_trigger import Trigger  # noqa: E402
from ql_udp import UdpLink  # noqa: E402

EXCHANGES, STEPS, ROUNDS = 20, 500, 100


class Pipes:
    """Two pipes with the methods of a UART. Like the worst of ports, `any` tells only that there is a byte."""

    def __init__(self, source: str, sink: str) -> None:
        self.reader, self.writer = open(source, "r+b"), open(sink, "r+b")  # noqa: SIM115
        self.poll = select.poll()
        self.poll.register(self.reader, select.POLLIN)

    def any(self) -> int:
        for _ in self.poll.ipoll(0):
            return 1
        return 0


class Bytewise(Pipes):
    def __init__(self, source: str, sink: str) -> None:
        super().__init__(source, sink)
        self.readinto, self.write = self.reader.readinto, self.writer.write


class Counting(Pipes):
    """`any` tells how many bytes there are, as on a Pico, an ESP32 or a pyboard."""

    waiting: "dict[str, int]" = {}  # noqa: RUF012

    def __init__(self, source: str, sink: str) -> None:
        super().__init__(source, sink)
        self.source, self.sink, self.waiting[source] = source, sink, 0

    def any(self) -> int:
        return self.waiting[self.source]

    def readinto(self, buffer: memoryview) -> int:
        self.waiting[self.source] -= len(buffer)
        return self.reader.readinto(buffer)

    def write(self, data: bytearray) -> None:
        self.waiting[self.sink] += self.writer.write(data)


def exchange(sensor: Sensor, actuator: Actuator) -> None:
    for _ in range(EXCHANGES):
        sensor.trigger.force()
        sensor.due = 0
        sensor.step()
        actuator.poll()


def step(trigger: Trigger, busy: bool) -> None:
    """The readings are at rest, so these are silent steps, which are the shortest."""
    for _ in range(STEPS):
        if busy:
            trigger.step()


def main(kind: str, first: str, second: str) -> None:
    key, stream = hexlify(os.urandom(16)).decode(), Counting if kind == "stream" else Bytewise
    links = [
        UdpLink(("127.0.0.1", int(a)), ("127.0.0.1", int(b)), key) if kind == "udp" else StreamLink(stream(a, b))
        for a, b in ((first, second), (second, first))
    ]
    sensor, actuator = (
        Sensor(links[0], len, "ets", 1000000),
        Actuator(links[1], len, 600 if design.NEEDS_HOLD else 65535),
    )
    sensor.clock.running = not design.NEEDS_HOLD
    jobs = {
        "exchange": (exchange, sensor, actuator),
        "idle": (step, Trigger(), False),
        "bytecode": (step, Trigger("ets", False), True),
        "viper": (step, Trigger(), True),
    }
    best = {name: 1 << 30 for name in jobs}
    for _ in range(ROUNDS):
        for name, (work, one, other) in jobs.items():
            start = ticks_us()
            work(one, other)
            best[name] = min(best[name], ticks_diff(ticks_us(), start))
    gc.collect()
    before = gc.mem_alloc()
    exchange(sensor, actuator)
    allocated = gc.mem_alloc() - before
    assert links[1].traffic()["ack"] > 0.8 * ROUNDS * EXCHANGES
    result = {name: (best[name] - best["idle"]) / STEPS for name in ("bytecode", "viper")}
    result.update(exchange=best["exchange"] / EXCHANGES, allocated=allocated / EXCHANGES)
    print(json.dumps([result, [link.traffic()["bytes"] // link.traffic()["frames"] for link in links]]))


main(*sys.argv[1:])
