"""For the unix port: the motor of examples/pico_motor, with friction, on the pins of `simulated_time`.

Importing it puts those in the place of `time` and `machine`.
"""

import sys
import time

import micropython
import simulated_time as sim

FRICTION = 0.4  # volts
TICK_US = 2000
angle = speed = load = 0.0
sign = 1  # -1 swaps the motor's wires
haste = 0  # if not 0, time passes at most this many times as fast as the host's
owed = 0


def move(us):
    """Its floats are not the firmware's, so it lifts a lock on the heap."""
    global angle, speed, owed
    micropython.heap_lock()
    locked = micropython.heap_unlock() and not micropython.heap_unlock()
    owed += us
    while owed >= TICK_US:
        owed -= TICK_US
        drive = sign * 6 * (max(sim.duties[16], 0) - max(sim.duties[17], 0)) / 65535 + load
        free = speed + TICK_US / 1e6 * (40 * drive - 20 * speed)
        drag = TICK_US / 1e6 * 40 * FRICTION
        speed = free - min(max(free, -drag), drag)
        angle += TICK_US / 1e6 * speed
        sim.turn(round(angle * 1200 / 6.2832) - sim.count)
    if haste:
        time.sleep_us(us // haste)
    if locked:
        micropython.heap_lock()


sim.rig = move
sys.modules["time"] = sys.modules["machine"] = sim
