"""What the pins of each kind of board can do, from MicroPython's ports and the chips' pin tables."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, NamedTuple

from designer.base.errors import InputError
from designer.model.board_channels import Pin

ROLES = {("adc", "pin"): "adc", ("encoder", "pins"): "encoder", ("pwm", "pin"): "pwm", ("pwm", "reverse_pin"): "pwm"}
ROLES |= {("pwm", "direction_pins"): "output", ("pwm", "enable_pin"): "output"}
ESP8266 = "The ESP8266 is unsupported: it has one ADC that is not a pin, and its watchdog's timeout cannot be set."


class Use(NamedTuple):
    key: str  # in the spec
    pin: Pin
    role: str  # "adc", "pwm", "output" or "encoder"
    hz: int = 0
    timer: int = 0  # that counts an encoder on a pyboard


@dataclass(frozen=True)
class Kind:
    name: str
    platform: str  # its `sys.platform`
    pins: Mapping[Pin, Pin]  # from each way to write a pin to the chip's name for it
    pins_are: str
    adc: Collection[Pin]
    adc_are: str
    channel: Callable[[Any], tuple[int, int] | None]  # a pin's PWM timer and channel. A timer has one frequency.
    pwm_are: str
    hz: range
    pwm_since: tuple[int, int] = (0, 0)  # the MicroPython whose `PWM` takes `freq` and `duty_u16`
    most_channels: int = 99
    most_frequencies: int = 99
    input_only: Collection[Pin] = ()
    taken: Mapping[str, Collection[Pin]] = field(default_factory=dict)  # by what they serve
    interrupt: Callable[[Any], object] = lambda pin: pin  # a pin's interrupt line, which one pin at a time can use


def _numbered(numbers: Collection[int], *prefixes: str) -> dict[Pin, Pin]:
    pins: dict[Pin, Pin] = {n: n for n in numbers}
    return pins | {f"{prefix}{n}": n for n in numbers for prefix in prefixes}


# A pyboard's rows of pins, each with the name of its first pin and the chip's names for them all.
_ROWS = {
    ("X", 1): "A0 A1 A2 A3 A4 A5 A6 A7 B6 B7 C4 C5",
    ("X", 17): "B3 C13 C0 C1 C2 C3",
    ("Y", 1): "C6 C7 B8 B9 B12 B13 B14 B15 B10 B11 B0 B1",
}
_HEADER = {f"{side}{n}": pin for (side, first), row in _ROWS.items() for n, pin in enumerate(row.split(), first)}
# The pins of each channel of a pyboard's timers. `machine.PWM` takes the first timer that has the pin.
_TIMERS = {
    2: ("A0 A5", "A1 B3", "A2 B10", "A3 B11"),
    3: ("A6 C6", "A7 C7", "B0", "B1"),
    4: ("B6", "B7", "B8", "B9"),
    5: ("A0", "A1"),
    8: ("C6", "C7"),
    12: ("B14", "B15"),
}
_ENCODER_TIMERS = (2, 3, 4, 5, 8)


def _pyboard_channel(pin: str) -> tuple[int, int] | None:
    found = ((timer, i) for timer, row in _TIMERS.items() for i, pins in enumerate(row) if pin in pins.split())
    return next(found, None)


KINDS = {
    "pico": Kind(
        "a Pico",
        "rp2",
        _numbered(range(30), "GP", "GPIO"),
        "0 to 29",
        range(26, 30),
        "26, 27 or 28",
        lambda pin: (pin // 2 % 8, pin % 2),
        "any pin",
        range(8, 10_000_001),
        pwm_since=(1, 21),
    ),
    "esp32": Kind(
        "the original ESP32",
        "esp32",
        _numbered([*range(24), 25, 26, 27, *range(32, 40)]),
        "0 to 23, 25 to 27 and 32 to 39. For another chip of that family, leave `board.kind` out",
        (0, 2, 4, 12, 13, 14, 15, 25, 26, 27, *range(32, 40)),
        "32 to 39, or without Wi-Fi 0, 2, 4, 12 to 15 or 25 to 27",
        lambda pin: (pin, 0),
        "any output",
        range(1, 10_000_001),
        pwm_since=(1, 18),
        most_channels=16,
        most_frequencies=8,
        input_only=range(34, 40),
        taken={"its flash memory": range(6, 12), "its serial console": (1, 3)},
    ),
    "pyboard": Kind(
        "a pyboard",
        "pyboard",
        {name: pin for header, pin in _HEADER.items() for name in (header, pin)},
        '"X1" to "X12", "X17" to "X22" and "Y1" to "Y12"',
        [*(f"A{n}" for n in range(8)), "B0", "B1", *(f"C{n}" for n in range(6))],
        "X1 to X8, X11, X12, X19 to X22, Y11 or Y12",
        _pyboard_channel,
        "X1 to X4, X6 to X10, X17, Y1 to Y4, or Y7 to Y12",
        range(1, 10_000_001),
        pwm_since=(1, 28),
        interrupt=lambda pin: pin[1:],
    ),
    "microbit": Kind(
        "a micro:bit",
        "microbit",
        _numbered([*range(17), 19, 20]),
        "0 to 16, 19 and 20",
        (0, 1, 2),
        "0, 1 or 2",
        lambda pin: (0, pin),
        "any pin",
        range(1, 3907),
        taken={"its display": (3, 4, 6, 7, 9, 10), "a button": (5, 11), "its I2C bus": (19, 20)},
    ),
}


def check_kind(board: Mapping[str, Any]) -> None:
    """Raises unless the pins of a `[board]` table suit its `kind`, if it has one."""
    if "kind" not in board:
        return
    if board["kind"] not in KINDS:
        note = f" {ESP8266}" * (board["kind"] == "esp8266")
        raise InputError(f"`board.kind` must be one of {', '.join(KINDS)}, or be left out.{note}")
    kind = KINDS[board["kind"]]
    uses = list(_uses(board))
    for use in uses:
        if use.pin not in kind.pins:
            raise InputError(f"`{use.key}` has pin {use.pin!r}, but the pins of {kind.name} are {kind.pins_are}.")
        if use.role == "pwm" and use.hz not in kind.hz:
            raise InputError(
                f"Pin {use.pin} is to run at {use.hz} Hz, and {kind.name} gives {kind.hz[0]} to {kind.hz[-1]}. "
                "Set `hz` within that."
            )
    _check(kind, board, uses)


def check_found(board: Mapping[str, Any], platform: str, machine: str, version: tuple[int, ...]) -> None:
    """Raises unless the pins suit a board that is connected. What only that board can know is left to it."""
    uses = list(_uses(board))
    if not uses:
        return
    if platform == "esp8266":
        raise InputError(ESP8266)
    kind = next((kind for kind in KINDS.values() if kind.platform == platform), None)
    if kind is None:
        return
    if "kind" in board and KINDS[board["kind"]] is not kind:
        raise InputError(
            f"The pins are for {KINDS[board['kind']].name}, and this board's platform is {platform}. "
            "Connect that board, or correct [board]."
        )
    if version < kind.pwm_since and any(use.role == "pwm" for use in uses):
        raise InputError("PWM on this board needs MicroPython {}.{} or later. Update it.".format(*kind.pwm_since))
    other_chip = {"esp32": not machine.endswith("ESP32"), "pyboard": not machine.startswith("PYBv1")}
    if not other_chip.get(platform):
        _check(kind, board, [use for use in uses if use.pin in kind.pins])


def _uses(board: Mapping[str, Any]) -> Iterator[Use]:
    for (table, key), role in ROLES.items():
        for i, channel in enumerate(board.get(table, ()), 1):
            given = channel.get(key, [])
            for pin in given if isinstance(given, list) else [given]:
                yield Use(f"board.{table}[{i}].{key}", pin, role, channel.get("hz", 0), channel.get("timer", 0))


def _check(kind: Kind, board: Mapping[str, Any], uses: list[Use]) -> None:
    if kind.platform != "esp32" and any("microvolts" in adc for adc in board.get("adc", ())):
        raise InputError(f"Only an ESP32 reads `microvolts`. On {kind.name}, calibrate the ADC with `raw`.")
    for encoder in board.get("encoder", ()):
        _check_encoder(kind, encoder)
    for use in uses:
        if problem := _unfit(kind, use):
            raise InputError(f"`{use.key}` has pin {use.pin}, which on {kind.name} {problem}.")
    for first, second in combinations(uses, 2):
        if problem := _clash(kind, first, second):
            raise InputError(f"On {kind.name}, pins {first.pin} and {second.pin} {problem}.")
    rates = [use.hz for use in uses if use.role == "pwm"]
    if len(rates) > kind.most_channels or len(set(rates)) > kind.most_frequencies:
        raise InputError(
            f"[board] has {len(rates)} PWM pins at {len(set(rates))} frequencies, and {kind.name} gives "
            f"{kind.most_channels} at {kind.most_frequencies}. Use fewer."
        )


def _check_encoder(kind: Kind, encoder: Mapping[str, Any]) -> None:
    if kind.platform == "microbit":
        raise InputError("A micro:bit cannot count an encoder's edges. Use another sensor, or another board.")
    if (timer := encoder.get("timer")) is None:
        return
    if kind.platform != "pyboard":
        raise InputError(f"Only a pyboard counts an encoder with a `timer`. On {kind.name}, remove that key.")
    pins = [kind.pins.get(pin) for pin in encoder["pins"]]
    fits = [n for n in _ENCODER_TIMERS if all(pin in row.split() for pin, row in zip(pins, _TIMERS[n], strict=False))]
    if timer not in fits:
        fix = f"Set `timer = {fits[0]}`" if fits else "Use X9 and X10 with timer 4, or remove `timer`"
        raise InputError(
            "Pins {} and {} are not channels 1 and 2 of timer {}. {}.".format(*encoder["pins"], timer, fix)
        )


def _unfit(kind: Kind, use: Use) -> str | None:
    pin = kind.pins[use.pin]
    for purpose, pins in kind.taken.items():
        if pin in pins:
            return f"serves {purpose}. Choose another"
    if use.role == "adc" and pin not in kind.adc:
        return f"has no ADC. Use {kind.adc_are}"
    if use.role in ("pwm", "output") and pin in kind.input_only:
        return "is only an input. Choose another"
    if use.role == "pwm" and kind.channel(pin) is None:
        return f"has no PWM. Use {kind.pwm_are}"
    return None


def _clash(kind: Kind, first: Use, second: Use) -> str | None:
    a, b = kind.pins[first.pin], kind.pins[second.pin]
    if a == b:
        return None if first.pin == second.pin else "are the same pin. Give each signal a pin of its own"
    by_interrupts = first.role == second.role == "encoder" and not (first.timer or second.timer)
    if by_interrupts and kind.interrupt(a) == kind.interrupt(b):
        return "share one interrupt line. Move one of them"
    if second.role == "pwm" and (channel := kind.channel(b)) and first.timer and first.timer == channel[0]:
        return f"both need timer {first.timer}, which cannot count an encoder and give PWM. Move one of them"
    if first.role == second.role == "pwm" and (one := kind.channel(a)) and (other := kind.channel(b)):
        if one == other:
            return "are one PWM channel, so they would always have the same duty. Move one of them"
        if one[0] == other[0] and first.hz != second.hz:
            return "share a timer, and so a frequency. Give them the same `hz`, or move one of them"
    return None
