"""Two MicroPython processes as sensor and actuator, with a relay between them that loses frames."""

import json
import os
import random
import select
import signal
import socket
import subprocess
import tty
from contextlib import ExitStack

KEY = "8f1c42d07be5a96311f4c8027d5e9ab3"
LOOPBACK = "127.0.0.1"

# Time runs faster than the design's dt. The plant moves once a step of the sensor, on what the actuator last wrote.
START = """
import json, micropython, ql_design
from array import array
ql_design.STEP_US = 10000
{link}
"""
ACTUATOR = """
from ql_actuator import Actuator
wire = open("input.bin", "wb")
def write(u):
    wire.seek(0)
    wire.write(u)
def main():
    actuator = Actuator(link, write, 90)
    print("ready")
    micropython.heap_lock()
    try:
        actuator.run(0, 0)
    except KeyboardInterrupt:
        pass
    finally:
        micropython.heap_unlock()
    print(json.dumps(link.traffic()))
main()
"""
SENSOR = """
from ql_sensor import Sensor
rows, x, steps = {rows}, {x0}, {steps}
wire, u, counts = open("input.bin", "rb"), array("i", ql_design.U_SAFE), array("i", [0] * len(x))
def read(into):
    for i in range(len(counts)):
        into[i] = counts[i]
def main(x):
    sensor = Sensor(link, read, {scheme!r}, 3000)
    for _ in range(steps):
        for i in range(len(x)):
            counts[i] = round(x[i] * ql_design.X_SCALE[i])
        micropython.heap_lock()
        sensor.step()
        micropython.heap_unlock()
        wire.seek(0)
        wire.readinto(u)
        both = x + [a * b for a, b in zip(u, ql_design.U_SCALE)]
        x = [sum(a * b for a, b in zip(row, both)) for row in rows]
    sensor.go_safe()
    print(json.dumps([x, dict(link.traffic(), overruns=sensor.clock.overruns)]))
main(x)
"""


def free_ports(count):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(count)]
        for each in sockets:
            each.bind((LOOPBACK, 0))
        return [each.getsockname()[1] for each in sockets]


class UdpTap:
    def __init__(self, stack):
        self.socket = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self.socket.bind((LOOPBACK, 0))
        self.node = (LOOPBACK, free_ports(1)[0])
        self.fileno = self.socket.fileno
        self.link = f"from ql_udp import UdpLink\nlink = UdpLink({self.node}, {self.socket.getsockname()}, {KEY!r})"

    def frames(self):
        return [self.socket.recv(200)]

    def send(self, frame):
        self.socket.sendto(frame, self.node)


class TerminalTap:
    def __init__(self, stack):
        self.end, node = os.openpty()
        stack.callback(os.close, self.end)
        stack.callback(os.close, node)
        tty.setraw(node)
        self.pending = b""
        self.link = f"from ql_stream import StreamLink\nlink = StreamLink(open({os.ttyname(node)!r}, 'r+b'))"

    def fileno(self):
        return self.end

    def frames(self):
        self.pending += os.read(self.end, 4096)
        while len(self.pending) > 3 and len(self.pending) >= (size := 12 + 4 * self.pending[3]):
            frame, self.pending = self.pending[:size], self.pending[size:]
            yield frame

    def send(self, frame):
        os.write(self.end, frame)


def losses(seed):
    """Whether each frame is lost: two in every ten, at random."""
    rng = random.Random(seed)
    while True:
        yield from rng.sample([True] * 2 + [False] * 8, 10)


def close_loop(command, folder, link, **loop):
    """Returns the final state, and for each node its own counts, the frames that it sent and those that were lost."""
    with ExitStack() as stack:
        taps = [{"udp": UdpTap, "stream": TerminalTap}[link](stack) for _ in range(2)]

        def start(tap, program):
            source = START.format(link=tap.link) + program
            process = subprocess.Popen([*command, "-c", source], cwd=folder, stdout=subprocess.PIPE, text=True)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        actuator = start(taps[1], ACTUATOR)
        assert actuator.stdout.readline() == "ready\n"
        sensor = start(taps[0], SENSOR.format(**loop))
        fates, sent, lost = (losses(0), losses(1)), ([], []), ([], [])

        def relay_while(process):
            while (ready := select.select(taps, [], [], 0.1)[0]) or process.poll() is None:
                for tap in ready:
                    side = taps.index(tap)
                    for frame in tap.frames():
                        sent[side].append(frame)
                        (lost[side].append if next(fates[side]) else taps[1 - side].send)(frame)

        relay_while(sensor)
        actuator.send_signal(signal.SIGINT)
        relay_while(actuator)
        assert sensor.returncode == actuator.returncode == 0
        state, counts = json.load(sensor.stdout)
        return state, list(zip((counts, json.load(actuator.stdout)), sent, lost, strict=True))
