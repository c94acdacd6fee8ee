"""Turns the `[board]` table into the integers of `firmware/ql_pins.py`, and compares the pins with the design."""

from collections.abc import Sequence
from typing import Any

from designer.base.errors import InputError
from designer.model.board import Board, safe_input
from designer.model.board_channels import FULL_SCALE, Adc
from designer.model.counts import SMALL_INT, Channel
from designer.model.design import Design

MICROVOLTS_A_CODE = 64  # the firmware shifts `read_uv` down to 16 bits
ADC_LEVELS = 4096  # of the Pico, the ESP32 and the pyboard; the micro:bit has fewer


def safe_counts(board: Board, inputs: Sequence[Channel]) -> tuple[int, ...]:
    values = safe_input(board, len(inputs))
    counts = [value / 2.0**channel.exponent for value, channel in zip(values, inputs, strict=True)]
    if max(map(abs, counts)) > SMALL_INT:
        raise InputError(f"The safe input {values} is too far from the input's range. Correct `board.safe_input`.")
    return tuple(map(round, counts))


def adc_rows(board: Board, states: Sequence[Channel]) -> tuple[tuple[Any, ...], ...]:
    """For each reading: its pin, whether to read microvolts, and the line from a 16-bit code to counts."""
    rows = []
    for adc, channel in zip(board.get("adc", []), states, strict=False):
        line = _line(adc["pin"], _codes(adc), [value / 2.0**channel.exponent for value in adc["value"]], 32768, 32768)
        rows.append((adc["pin"], int("microvolts" in adc), line))
    return tuple(rows)


def pwm_rows(board: Board, inputs: Sequence[Channel]) -> tuple[tuple[Any, ...], ...]:
    """For each input: its two pins, the frequency, the safe, lowest and highest duty, and the line from counts."""
    rows, safe = [], safe_input(board, len(inputs))
    for j, pwm in enumerate(board.get("pwm", [])):
        channel, duties = inputs[j], [duty * FULL_SCALE for duty in pwm["duty"]]
        counts = [value / 2.0**channel.exponent for value in pwm["value"]]
        ends = [round(duty) for duty in (_through(pwm["value"], duties, safe[j]), *sorted(duties))]
        line = _line(pwm["pin"], counts, duties, channel.offset, channel.limit)
        rows.append((pwm["pin"], pwm.get("reverse_pin"), pwm["hz"], *ends, line))
    return tuple(rows)


def board_warnings(design: Design) -> list[str]:
    """Where the pins cannot keep the certificate's assumptions."""
    warnings, plant = [], design.plant
    for i, adc in enumerate(design.board.get("adc", [])):
        name, ends = plant.state_names[i], [_through(_codes(adc), adc["value"], code) for code in (0, FULL_SCALE)]
        half_level = abs(ends[1] - ends[0]) / ADC_LEVELS / 2
        if design.sensor_noise[i] < half_level:
            warnings.append(
                f"A 12-bit ADC alone errs by {half_level:.3g} on {name}, and the design tolerates "
                f"{design.sensor_noise[i]:.3g}. Set `tolerate.sensor_noise` to the error that you measure."
            )
        warnings += _too_narrow(name, ends, plant.x_op[i], design.state_range[i], "state")
    for j, pwm in enumerate(design.board.get("pwm", [])):
        warnings += _too_narrow(plant.input_names[j], pwm["value"], plant.u_op[j], design.input_range[j], "input")
    return warnings


def _too_narrow(name: str, ends: list[float], centre: float, reach: float, key: str) -> list[str]:
    if reach <= min(centre - min(ends), max(ends) - centre) * 1.001:
        return []
    return [
        f"The pin of {name} spans {min(ends):.4g} to {max(ends):.4g}, and the certificate assumes "
        f"{centre - reach:.4g} to {centre + reach:.4g}. Lower `range.{key}`."
    ]


def _codes(adc: Adc) -> list[float]:
    return [uv / MICROVOLTS_A_CODE for uv in adc["microvolts"]] if "microvolts" in adc else list(adc["raw"])


def _through(xs: list[float], ys: list[float], x: float) -> float:
    return ys[0] + (x - xs[0]) * (ys[1] - ys[0]) / (xs[1] - xs[0])


def _line(pin: int | str, xs: list[float], ys: list[float], centre: int, limit: int) -> tuple[int, ...]:
    """The line through two points, for arguments within `centre ± limit`."""
    base, slope = _through(xs, ys, centre), (ys[1] - ys[0]) / (xs[1] - xs[0])
    if not abs(base) + (abs(slope) + 2) * limit + 2 <= SMALL_INT or limit >= 2**28:
        raise InputError(f"The calibration of pin {pin} is out of all proportion to [range]. Check its units.")
    shift = 31 - (limit + 1).bit_length()  # the fraction is at most half of 2**shift
    return centre, limit, round(base), round(slope), round((slope - round(slope)) * 2**shift), shift
