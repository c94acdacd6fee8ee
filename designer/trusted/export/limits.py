"""The numbers that `firmware/ql_limit.py` watches."""

import math
from typing import Any

from designer.model.board import Wire, sensors
from designer.model.counts import SMALL_INT, Channel
from designer.model.design import Design
from designer.trusted.export.calibration import safe_counts

RAIL = 0.01  # a reading within this share of an ADC's span from its end counts as being at the end
FULL = 0.9  # of the way from the safe input to a limit. A held input can stay a little short of the limit
WOBBLE = 2  # counts by which an encoder at rest can change, as it does with one of its two wires broken
SAMPLES = 25  # for which the programs in an export's README let a fault last


def limit_constants(design: Design) -> dict[str, Any]:
    readings, wires = design.integers.readings[: design.plant.outputs], sensors(design.board)
    bounds = [_bounds(design, i, channel, wires[i] if wires else None) for i, channel in enumerate(readings)]
    encoders = tuple(
        (i, _wobble(wire, readings[i], design.dt), int("speed" in wire.table))
        for i, wire in enumerate(wires)
        if wire.kind == "encoder"
    )
    return {"BOUNDS": tuple(bounds), "FULL_DRIVE": _full_drive(design) if encoders else (), "ENCODERS": encoders}


def usual_limit_ms(design: Design) -> int:
    return math.ceil(SAMPLES * design.h * round(design.dt * 1e6) / 1000)


def _bounds(design: Design, i: int, channel: Channel, wire: Wire | None) -> tuple[int, ...]:
    """An ADC that is pinned at an end never leaves a range that reaches that end, so the bounds stop short of it."""
    low, high = channel.offset - channel.limit, channel.offset + channel.limit
    if wire and wire.kind == "adc":
        margin, wanted = RAIL * (wire.span[1] - wire.span[0]), _resting_values(design, i)
        if wire.span[0] + 2 * margin < min(wanted):
            low = max(low, math.ceil(math.ldexp(wire.span[0] + margin, -channel.exponent)))
        if wire.span[1] - 2 * margin > max(wanted):
            high = min(high, math.floor(math.ldexp(wire.span[1] - margin, -channel.exponent)))
    return i, low, high


def _resting_values(design: Design, i: int) -> list[float]:
    """Where the reading may be asked to stay."""
    if design.setpoint and i in design.setpoint.tracked:
        j = design.setpoint.tracked.index(i)
        return [design.setpoint.span.low[j], design.setpoint.span.high[j]]
    return [design.plant.x_op[i]]


def _wobble(encoder: Wire, channel: Channel, dt: float) -> int:
    count = abs(encoder.table["value"]) / encoder.table["counts"] / (dt if "speed" in encoder.table else 1)
    return min(math.ceil(math.ldexp(WOBBLE * count, -channel.exponent)), SMALL_INT // 4)


def _full_drive(design: Design) -> tuple[tuple[int, ...], ...]:
    integers, ends = design.integers, []
    for j, idle in enumerate(safe_counts(design.board, integers.inputs)):
        low, high = (idle + FULL * (integers.inputs[j].offset + end - idle) for end in integers.input_ends[j])
        ends.append((j, math.floor(min(low, idle)), math.ceil(max(high, idle))))
    return tuple(ends)
