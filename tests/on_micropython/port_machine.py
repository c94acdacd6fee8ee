"""For the unix port: a Pico's or an ESP32's `machine` and `sys.platform`. It tells the test what each pin is asked.

It refuses what the port refuses. `tests/helpers/resetting_board.py` works out what the pins then do.
"""

import json
import sys
import time

real_sys = sys
NAMES = {"rp2": "Raspberry Pi Pico with RP2040", "esp32": "Generic ESP32 module with ESP32"}


class Implementation:
    name, version = "micropython", sys.implementation.version
    _mpy = sys.implementation._mpy


class Sys:
    implementation = Implementation

    def __getattr__(self, name):
        return getattr(real_sys, name)


def install(platform, pipe, version):
    global events
    events = open("/dev/fd/%d" % pipe, "w")  # noqa: SIM115, UP031
    Sys.platform, Implementation._machine = platform, NAMES.get(platform, "")
    Implementation.version = version or Implementation.version
    sys.modules["machine"], sys.modules["sys"] = sys.modules.pop(__name__), Sys()


def tell(*event):
    events.write(json.dumps(event) + "\n")


def reset():
    tell("reset")
    time.sleep(60)


class Pin:
    IN, OUT, PULL_UP, PULL_DOWN, IRQ_RISING, IRQ_FALLING = range(6)

    def __init__(self, pin, mode=None, pull=None, value=0):
        if pin not in range(30 if Sys.platform == "rp2" else 40):
            raise ValueError("invalid pin")
        self.pin = pin
        if mode is not None:
            tell("gpio", pin, value if mode == Pin.OUT else None)

    def value(self, level=None):
        if level is not None:
            tell("level", self.pin, level)
        return 0

    def irq(self, *args, **options):
        pass


class ADC:
    def __init__(self, pin):
        if Sys.platform == "rp2" and pin.pin < 26:
            raise ValueError("Pin doesn't have ADC capabilities")
        self.pin = pin.pin

    def read_u16(self):
        try:
            with open("code%d" % self.pin) as file:  # noqa: UP031
                return int(file.read())
        except OSError:
            return 36000


class PWM:
    def __init__(self, pin, freq, duty_u16):
        if Sys.platform == "rp2" and freq < 8:
            raise ValueError("freq too small")
        self.pin = pin.pin
        tell("pwm", self.pin, duty_u16)

    def duty_u16(self, duty):
        tell("duty", self.pin, duty)

    def deinit(self):
        tell("deinit", self.pin)


class WDT:
    def __init__(self, timeout):
        self.timeout = timeout
        self.feed()

    def feed(self):
        tell("feed", self.timeout)
