"""`read(x)` and `write(u)` for the ADC and PWM pins of the spec's `[board]` table. Neither allocates."""

import sys

import ql_design as design

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from typing import Any, Callable


def convert(value: int, line: "tuple[int, ...]") -> int:
    """A calibration line in integers. The export checks that no term leaves 31 bits."""
    centre, limit, base, whole, fraction, shift = line
    d = min(max(value, centre - limit), centre + limit) - centre
    return base + d * whole + ((d * fraction >> shift - 1) + 1 >> 1)


if sys.platform == "microbit":
    import microbit

    def _adc(pin: "Any", microvolts: int) -> "Callable[[], int]":
        sample = getattr(microbit, "pin%d" % pin).read_analog
        return lambda: sample() * 65535 // 1023

    def _pwm(pin: "Any", hz: int, duty: int) -> "Callable[[int], None]":
        output = getattr(microbit, "pin%d" % pin)
        output.write_analog(duty >> 6)
        output.set_analog_period_microseconds(max(1000000 // hz, 256))
        return lambda duty: output.write_analog(duty >> 6)

else:
    import machine

    def _adc(pin: "Any", microvolts: int) -> "Callable[[], int]":
        adc: Any = machine.ADC(machine.Pin(pin))
        if hasattr(adc, "ATTN_11DB"):  # an ESP32 spans only 1 V without it
            adc.atten(adc.ATTN_11DB)
        return (lambda: adc.read_uv() >> 6) if microvolts else adc.read_u16

    def _pwm(pin: "Any", hz: int, duty: int) -> "Callable[[int], Any]":
        return machine.PWM(machine.Pin(pin), freq=hz, duty_u16=duty).duty_u16


def reader() -> "Callable[[array], None]":
    if not design.ADC:
        raise ValueError("the spec has no [[board.adc]]")
    samplers = [_adc(row[0], row[1]) for row in design.ADC]

    def read(x: "array") -> None:
        for i in range(len(x)):
            x[i] = convert(samplers[i](), design.ADC[i][2])

    return read


def writer() -> "Callable[[array], None]":
    """The pins start at the safe input."""
    if not design.PWM:
        raise ValueError("the spec has no [[board.pwm]]")
    forward = [_pwm(row[0], row[2], max(row[3], 0)) for row in design.PWM]
    reverse = [None if row[1] is None else _pwm(row[1], row[2], max(-row[3], 0)) for row in design.PWM]

    def write(u: "array") -> None:
        for j in range(len(u)):
            _, _, _, safe, low, high, line = design.PWM[j]
            duty = safe if u[j] == design.U_SAFE[j] else min(max(convert(u[j], line), low), high)
            back = reverse[j]
            if back and duty >= 0:  # one side goes off before the other comes on
                back(0)
            forward[j](max(duty, 0))
            if back and duty < 0:
                back(-duty)

    return write
