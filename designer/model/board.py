"""The `[board]` table: how the firmware meets the rig. It is stored in the design under the same key."""

import re
from typing import NotRequired, TypedDict

from designer.base.document import Section
from designer.base.errors import InputError
from designer.model.plant import Plant

FULL_SCALE = 65535  # of `read_u16` and `duty_u16`
MAX_MICROVOLTS = 4_000_000


class Adc(TypedDict):
    """A line through two points, from either `raw` codes or `microvolts` to `value`."""

    pin: int | str
    value: list[float]
    raw: NotRequired[list[float]]
    microvolts: NotRequired[list[float]]


class Pwm(TypedDict):
    pin: int | str
    reverse_pin: NotRequired[int | str]
    value: list[float]
    duty: list[float]
    hz: int


class Board(TypedDict, total=False):
    safe_input: list[float]
    adc: list[Adc]
    pwm: list[Pwm]


def read_board(document: Section, plant: Plant) -> Board:
    """The checked table, ready for JSON. Values are absolute, in the plant's units."""
    board = document.table("board", ("safe_input", "adc", "pwm"))
    result = Board()
    if "safe_input" in board:
        result["safe_input"] = board.vector("safe_input", plant.set.m).tolist()
    if "adc" in board:
        tables = _channels(board, "adc", plant.state_names[: plant.outputs], ("pin", "value", "raw", "microvolts"))
        result["adc"] = [_adc(table) for table in tables]
    if "pwm" in board:
        tables = _channels(board, "pwm", plant.input_names, ("pin", "reverse_pin", "value", "duty", "hz"))
        result["pwm"] = [_pwm(table) for table in tables]
        for channel, safe in zip(result["pwm"], safe_input(result, plant.set.m), strict=True):
            if not min(channel["value"]) <= safe <= max(channel["value"]):
                raise InputError(
                    f"The safe input {safe:g} is outside the `value` range {channel['value']} of PWM pin "
                    f"{channel['pin']}. Set `board.safe_input`, whose default is 0, or widen that range."
                )
    pins = [channel["pin"] for channel in (*result.get("adc", []), *result.get("pwm", []))]
    pins += [pwm["reverse_pin"] for pwm in result.get("pwm", []) if "reverse_pin" in pwm]
    for pin in pins:
        if pins.count(pin) > 1:
            raise InputError(f"[board] uses pin {pin} twice. Give each signal a pin of its own.")
    return result


def safe_input(board: Board, m: int) -> list[float]:
    """What the actuator gets while no controller runs."""
    return list(board.get("safe_input", [0.0] * m))


def _channels(board: Section, key: str, names: tuple[str, ...], keys: tuple[str, ...]) -> list[Section]:
    rows = board.raw(key)
    rows = rows if isinstance(rows, list | tuple) else [rows]
    if len(rows) != len(names) or not all(isinstance(row, dict) for row in rows):
        board.fail(key, f"one [[board.{key}]] table for each of {', '.join(names)}, in that order")
    return [Section(row, f"board.{key}[{i + 1}]", keys) for i, row in enumerate(rows)]


def _adc(table: Section) -> Adc:
    channel = Adc(pin=_pin(table, "pin"), value=_two_points(table, "value"))
    if "microvolts" not in table:
        channel["raw"] = _two_points(table, "raw", 0, FULL_SCALE) if "raw" in table else [0, FULL_SCALE]
    elif "raw" in table:
        raise InputError(f"`{table.prefix}raw` and `microvolts` both calibrate the pin. Remove one.")
    else:
        channel["microvolts"] = _two_points(table, "microvolts", 0, MAX_MICROVOLTS)
    return channel


def _pwm(table: Section) -> Pwm:
    lowest = -1 if "reverse_pin" in table else 0
    channel = Pwm(
        pin=_pin(table, "pin"),
        value=_two_points(table, "value"),
        duty=_two_points(table, "duty", lowest, 1) if "duty" in table else [lowest, 1],
        hz=table.integer("hz", 1, 10_000_000) if "hz" in table else 20_000,
    )
    if "reverse_pin" in table:
        channel["reverse_pin"] = _pin(table, "reverse_pin")
    return channel


def _pin(table: Section, key: str) -> int | str:
    pin = table.raw(key)
    if not isinstance(pin, str):
        return table.integer(key, 0, 255)
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,15}", pin):
        table.fail(key, 'a pin\'s number without quotes, or its name, like "X1"')
    return pin


def _two_points(table: Section, key: str, low: float = -1e100, high: float = 1e100) -> list[float]:
    points = table.vector(key, 2)
    if points[0] == points[1]:
        table.fail(key, "two different numbers")
    if points.min() < low or points.max() > high:
        table.fail(key, f"two numbers from {low} to {high}")
    return list(points.tolist())
