"""`board.kind`: a pin that cannot work on that board is refused with the spec."""

import pytest
from helpers.common import PAPER_PLANT

import quietloop
from designer.model.board_kinds import check_found

ADC_PINS = {"pico": (26, "GP27"), "esp32": (32, 36), "pyboard": ("X19", "C1"), "microbit": (0, 1)}
PLANT = PAPER_PLANT | {"B": [[0, 1], [0.1, 0]]}


def read(kind, first, second, adc=None, encoder=None):
    """The board of a spec with two readings and two inputs. A bare pin stands for a PWM table."""
    pwm = [{"value": [-1, 1], "hz": 1000} | (pwm if isinstance(pwm, dict) else {"pin": pwm}) for pwm in (first, second)]
    pins = ADC_PINS.get(kind, (1, 2))
    board = {"kind": kind, "pwm": pwm, "adc": [{"pin": pins[0], "value": [-1, 1], "reading": 1} | (adc or {})]}
    if encoder:
        board["encoder"] = [{"counts": 100, "value": 1, "reading": 2} | encoder]
    else:
        board["adc"].append({"pin": pins[1], "value": [-1, 1], "reading": 2})
    return quietloop.load_spec({"dt": 0.1, "plant": PLANT, "board": board}).board


@pytest.mark.parametrize(
    ("kind", "first", "second", "more"),
    [
        ("pico", {"pin": 16, "reverse_pin": 17}, {"pin": "GP2", "hz": 8}, {"encoder": {"pins": [0, 1]}}),
        (
            "pico",
            {"pin": 0, "enable_pin": 16, "direction_pins": [19]},
            {"pin": 2, "enable_pin": 16, "direction_pins": [18]},
            {},
        ),
        ("esp32", 0, {"pin": 16, "hz": 1}, {"adc": {"microvolts": [150e3, 2450e3]}, "encoder": {"pins": [34, 35]}}),
        ("pyboard", "X1", {"pin": "X7", "hz": 50}, {"encoder": {"pins": ["X9", "X10"], "timer": 4}}),
        ("pyboard", "Y7", "Y8", {"encoder": {"pins": ["X1", "X2"], "timer": 5}}),
        ("microbit", 8, {"pin": 16, "direction_pins": [12]}, {}),
    ],
)
def test_pins_that_work_are_accepted(kind, first, second, more):
    assert read(kind, first, second, **more)["kind"] == kind


@pytest.mark.parametrize(
    ("kind", "first", "second", "more", "words"),
    [
        ("pico", 0, 2, {"adc": {"pin": 22}}, r"board.adc\[1\].pin` has pin 22.* no ADC. Use 26"),
        ("pico", 0, 2, {"adc": {"microvolts": [0, 1e6]}}, "Only an ESP32"),
        ("pico", 0, 16, {}, "0 and 16 are one PWM channel"),
        ("pico", {"pin": 3, "reverse_pin": 19}, 0, {}, "3 and 19 are one PWM channel"),
        ("pico", 0, {"pin": 17, "hz": 50}, {}, "share a timer"),
        ("pico", 0, {"pin": 2, "hz": 7}, {}, "gives 8 to"),
        ("pico", 0, 30, {}, "pins of a Pico are 0 to 29"),
        ("pico", 0, {"pin": 2, "enable_pin": "GP0", "direction_pins": [5]}, {}, "are the same pin"),
        ("pico", 0, 2, {"encoder": {"pins": [4, 5], "timer": 2}}, "Only a pyboard"),
        ("esp32", 2, 34, {}, "only an input"),
        ("esp32", 2, {"pin": 4, "direction_pins": [5, 39]}, {}, "direction_pins` has pin 39.*only an input"),
        ("esp32", 2, 4, {"encoder": {"pins": [5, 6]}}, "flash memory"),
        ("esp32", 2, 1, {}, "serial console"),
        ("esp32", 2, 4, {"adc": {"pin": 21}}, "no ADC"),
        ("esp32", 2, 45, {}, "leave `board.kind` out"),
        ("pyboard", "X1", "X5", {}, "has no PWM"),
        ("pyboard", "X1", "X6", {}, "one PWM channel"),
        ("pyboard", "X1", {"pin": "Y9", "hz": 50}, {}, "share a timer"),
        ("pyboard", "X1", 2, {}, "pins of a pyboard"),
        ("pyboard", "X1", "X2", {"adc": {"pin": "X9"}}, "no ADC"),
        ("pyboard", "X1", "X2", {"encoder": {"pins": ["X9", "Y1"]}}, "interrupt line"),
        ("pyboard", "X1", "X2", {"encoder": {"pins": ["X9", "X10"], "timer": 3}}, "Set `timer = 4`"),
        ("pyboard", "X1", "Y3", {"encoder": {"pins": ["X9", "X10"], "timer": 4}}, "both need timer 4"),
        ("microbit", 8, 3, {}, "its display"),
        ("microbit", 8, {"pin": 16, "hz": 50}, {}, "share a timer"),
        ("microbit", 8, {"pin": 16, "hz": 20000}, {}, "1 to 3906"),
        ("microbit", 8, 16, {"encoder": {"pins": [13, 14]}}, "cannot count"),
        ("ESP8266", 4, 5, {}, "ESP8266 is unsupported"),
        ("uno", 4, 5, {}, "one of pico, esp32, pyboard, microbit"),
    ],
)
def test_a_pin_that_cannot_work_is_named_with_a_fix(kind, first, second, more, words):
    with pytest.raises(quietloop.InputError, match=words):
        read(kind, first, second, **more)


def test_an_esp32_has_only_so_many_channels_and_frequencies():
    pins = [0, 2, 4, 5, 12, 13, 14, 15, 16, 17, 18, 19, 21, 22, 23, 25, 26]
    for pwm in ([{"pin": pin, "hz": 1000} for pin in pins], [{"pin": pin, "hz": 100 + pin} for pin in pins[:9]]):
        check_found({"pwm": pwm[:-1]}, "esp32", "Generic ESP32 module with ESP32", (1, 26, 0))
        with pytest.raises(quietloop.InputError, match="gives 16 at 8"):
            check_found({"pwm": pwm}, "esp32", "Generic ESP32 module with ESP32", (1, 26, 0))


def test_a_relative_of_a_known_board_is_left_to_judge_its_own_pins():
    board = {"adc": [{"pin": 7}], "pwm": [{"pin": 38, "hz": 1000}]}
    check_found(board, "esp32", "Generic ESP32S3 module with ESP32S3", (1, 26, 0))
    with pytest.raises(quietloop.InputError, match="flash memory"):
        check_found(board, "esp32", "Generic ESP32 module with ESP32", (1, 26, 0))
