"""The bench on the C export: on the host, on a simulated ATmega328P, and on that behind a serial port."""

import os
import subprocess
import tty

import numpy as np
import pytest
from helpers.common import ROOT, require_avr, require_micropython
from helpers.filters import filtered

import quietloop
from host_bridge import toolchains

BOARD = ROOT / "tests/released/format1/board.json"
JOB = {"simulation": {"steps": 150, "sensor_noise": 0.02}, "event": [{"step": 20, "kind": "setpoint", "value": [4]}]}


def same_trace(first, second):
    """V is left out: the host computes it in blocks, whose cuts move its last digit."""
    return all(np.array_equal(column, second.trace[name]) for name, column in first.trace.items() if name != "V")


@pytest.mark.parametrize(
    ("source", "scheme", "scenario"),
    [(BOARD, "ets", None), (BOARD, "sts", None), ("zero", "ets", JOB), ("model", "ets", JOB)],
    ids=["ets", "sts", "filter", "model hold"],
)
def test_both_targets_give_micropythons_inputs(source, scheme, scenario):
    require_micropython()
    require_avr()
    design = filtered("heater", source) if isinstance(source, str) else source
    expected = quietloop.run(design, scheme, "micropython", scenario=scenario)
    assert 2 < expected.summary["transmissions"] < expected.summary["steps"]
    for target in ("c", "avr-sim"):
        result = quietloop.run(design, scheme, target, scenario=scenario)
        assert same_trace(expected, result) and result.summary["target"] == target and result.passed == expected.passed
        assert (
            ("cycles" in result.summary["timing"]) == ("cycles in the median" in str(result)) == (target == "avr-sim")
        )


def test_the_responder_survives_a_faulty_wire():
    require_avr()
    wire = dict.fromkeys(("lose", "duplicate", "damage", "noise"), 0.05)
    faulty, clean = (
        quietloop.run(BOARD, "ets", "c", scenario=scenario, steps=60) for scenario in ({"wire": wire}, None)
    )
    assert same_trace(clean, faulty) and faulty.summary["wire"]["resends"] > 0


def test_a_serial_port_with_the_sketch_is_told_from_micropython(tmp_path):
    require_avr()
    quietloop.export(BOARD, tmp_path, language="c")
    command = [
        toolchains.build_simulator(tmp_path),
        toolchains.build_sketch(tmp_path, toolchains.RESPONDER, ["-DBAUD=1000000"]),
    ]
    board_end, host_end = os.openpty()
    tty.setraw(host_end)
    with (
        open(board_end, "rb"),
        open(host_end, "rb"),
        subprocess.Popen(command, stdin=board_end, stdout=board_end) as board,
    ):
        try:
            port = os.ttyname(host_end)
            assert same_trace(
                quietloop.run(BOARD, "ets", "host", steps=50), quietloop.run(BOARD, "ets", port, steps=50)
            )
            with pytest.raises(quietloop.RunError, match="holds design"):
                quietloop.run(ROOT / "tests/released/format1/lags.json", "ets", port)
            with pytest.raises(quietloop.RunError, match=r"runs the sketch hil\.ino"):
                quietloop.flash(BOARD, port)
        finally:
            board.kill()


def test_a_missing_tool_gives_the_install_command(monkeypatch, tmp_path):
    monkeypatch.setenv("QUIETLOOP_ARDUINO_CORE", str(tmp_path))
    with pytest.raises(quietloop.InputError, match="apt-get install gcc"):
        quietloop.run(BOARD, target="avr-sim")
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(quietloop.InputError, match="No C compiler was found"):
        quietloop.run(BOARD, target="c")


def test_real_time_is_refused():
    require_avr()
    with pytest.raises(quietloop.InputError, match="runs in lockstep"):
        quietloop.run(BOARD, target="c", clock="realtime")
