"""Designs with pins, and programs that use them."""

from dataclasses import replace

from designer.base.document import Section
from designer.model.board import read_board

SENSORS = [{"pin": 26, "value": [-8, 8]}, {"pin": 27, "value": [-4, 4]}]
ANTIPHASE = {"pin": 16, "value": [-6, 6]}  # at rest at half duty, and at full power when its pin is steady
LEAN = {"scheme": "ets", "modules": ["ql_loop", "ql_pins"], "source": True}  # options for a quick flash
LOOP = """
import ql_pins
from ql_loop import Loop
Loop(ql_pins.reader(), ql_pins.writer(), grace_ms=0, {}).run()
"""


def wired(design, pwm=ANTIPHASE, **tables):
    board = {"adc": SENSORS} | ({"pwm": [pwm]} if pwm else {}) | tables
    return replace(design, board=read_board(Section({"board": board}), design.plant))
