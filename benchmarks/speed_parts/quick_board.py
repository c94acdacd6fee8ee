"""For the unix port: stands in for `time` and `machine`, with a DC motor on the pins of the motor example.

It is viper code, so that a call costs little more than one into a port's C. Time passes only while a program sleeps.
A run either moves the motor and records its sensors, or replays that recording and is timed.
"""

import gc
import time
from array import array

import micropython
from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    ptr32 = memoryview  # viper's cast

STEP_US = const(20000)
NOW = const(0)
START = const(1)
DUTY = const(2)  # and the other pin's after it
COUNTS_A_RADIAN = 1200 / 6.2832

ticks_add, ticks_diff, real_us = time.ticks_add, time.ticks_diff, time.ticks_us
state = array("i", [0] * 4)
recording = array("i")  # for each step: the two ADC codes and the encoder's count, offset to be positive
steps = 0  # after which a run ends
motor = None  # while recording: the angle, the speed, and how many steps they have been moved
began = ended = allocated = 0


class Finished(BaseException):
    pass


def move_motor(step: int) -> None:
    """It gets a knock every 100 steps, in turn one way and the other."""
    while motor[2] <= step:
        volts = 6 * (state[DUTY] - state[DUTY + 1]) / 65535
        for _ in range(20):
            motor[0] += 0.001 * motor[1]
            motor[1] += 0.001 * (40 * volts - 20 * motor[1])
        if motor[2] % 100 == 0:
            motor[1] += 8 * (-1) ** (motor[2] // 100)
        for i, value in enumerate((32768 * motor[0] / 2.356, 32768 * motor[1] / 15, COUNTS_A_RADIAN * motor[0])):
            recording[3 * motor[2] + i] = 32768 + round(value)
        motor[2] += 1


def finish() -> None:
    global ended, allocated
    ended = real_us()
    allocated = gc.mem_alloc() - allocated
    raise Finished


@micropython.viper
def ticks_us() -> int:
    return ptr32(state)[NOW]


@micropython.viper
def sleep_us(us: int) -> int:
    ptr32(state)[NOW] += us
    return 0


@micropython.viper
def sleep_ms(ms: int) -> int:
    ptr32(state)[NOW] += 1000 * ms
    return 0


class WDT:
    """Every program starts it just before its first sample."""

    def __init__(self, timeout: int) -> None:
        global began, allocated
        state[START] = state[NOW]
        gc.collect()
        allocated = gc.mem_alloc()
        began = real_us()

    feed = staticmethod(gc.isenabled)  # a call into C that does nothing


class Pin:
    IN = PULL_UP = 0

    def __init__(self, number: int, *setup: int) -> None:
        self.number = number


class ADC:
    def __init__(self, pin: Pin) -> None:
        self.column = pin.number - 26

    @micropython.viper
    def read_u16(self) -> int:
        times = ptr32(state)
        step = (times[NOW] - times[START]) // STEP_US
        if step >= int(steps):
            finish()
        if motor:
            move_motor(step)
        return ptr32(recording)[3 * step + int(self.column)]


class Encoder(ADC):
    def __init__(self, *setup: int, phases: int) -> None:
        self.column = 2

    value = ADC.read_u16


class PWM:
    def __init__(self, pin: Pin, freq: int, duty_u16: int) -> None:
        self.place = DUTY + pin.number - 16
        self.duty_u16(duty_u16)

    @micropython.viper
    def duty_u16(self, duty: int) -> int:
        ptr32(state)[int(self.place)] = duty
        return 0
