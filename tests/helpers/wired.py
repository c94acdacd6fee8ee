"""Designs with pins, and programs that use them."""

from dataclasses import replace

from designer.base.document import Section
from designer.model.board import read_board
from designer.trusted.export.folder import board_files

SENSORS = [{"pin": 26, "value": [-32, 32]}, {"pin": 27, "value": [-16, 16]}]
ANTIPHASE = {"pin": 16, "value": [-120, 120]}  # at rest at half duty, and at full power when its pin is steady
LEAN = {"scheme": "ets", "modules": ["ql_loop", "ql_pins"], "source": True}  # options for a quick flash
LOOP = """
import ql_pins
from ql_loop import Loop
Loop(ql_pins.reader(), ql_pins.writer(), grace_ms=0, {}).run()
"""
_EXPORTS = {}


def wired(design, pwm=ANTIPHASE, **tables):
    board = {key: value for key, value in ({"adc": SENSORS, "pwm": pwm and [pwm]} | tables).items() if value}
    return replace(design, board=read_board(Section({"board": board}), design.plant))


def reuse_exports(monkeypatch):
    """Saves `flash` from generating the same firmware for test after test."""

    def remembered(certificate):
        key = certificate.design.hash, repr(certificate.design.board)
        _EXPORTS[key] = _EXPORTS.get(key) or board_files(certificate)
        return _EXPORTS[key]

    monkeypatch.setattr("hil.flash.board_files", remembered)
