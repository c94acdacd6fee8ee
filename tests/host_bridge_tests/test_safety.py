"""No command leaves an actuator driven at anything but its safe value. The boards reset as a Pico and an ESP32 do."""

import itertools
import time
import zipfile
from contextlib import contextmanager

import pytest
import serial
from helpers.boards import fake_ports, microbit, put, terminal
from helpers.common import ROOT
from helpers.resetting_board import resetting_board
from helpers.wired import ANTIPHASE, LEAN, LOOP, reuse_exports, wired

import quietloop
from host_bridge import raw_repl
from host_bridge.dialogue import Dialogue
from host_bridge.raw_repl import connect

PLATFORMS = ["rp2", "esp32"]
SAFE = {16: 0.5}
OWN_PWM = """
from machine import PWM, WDT, Pin
import time
def main():
    motor, enable, watchdog = PWM(Pin(5), freq=1000, duty_u16=60000), Pin(6, Pin.OUT, value=1), WDT(timeout=1500)
    while True:
        watchdog.feed()
        time.sleep_ms(20)
main()
"""


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    fake_ports(monkeypatch)
    reuse_exports(monkeypatch)


@contextmanager
def running(design, folder, platform="rp2", program=None, safe=SAFE):
    """A board whose main.py is driving the actuator. From the host's first command on, that must be safe."""
    if design:
        quietloop.export(design, folder)
    (folder / "main.py").write_text(program or LOOP.format(""))
    with resetting_board(folder, platform) as board:
        board.wait_until(lambda: board.outputs.keys() >= safe.keys() and board.outputs != safe)
        board.history.clear()
        yield board


def states(board):
    return [state for state, _ in itertools.groupby(board.history)]


def only(board, *allowed):
    return bool(board.history) and all(state in allowed for state in board.history)


@pytest.mark.parametrize(("platform", "stuck"), [("rp2", 1), ("esp32", 0)])
def test_a_bare_soft_reset_leaves_these_boards_at_full_power(paper, tmp_path, platform, stuck):
    with running(wired(paper), tmp_path, platform) as board, serial.Serial(board.port, timeout=20) as line:
        for key, answer in ((b"\x03", b">>> "), (b"\x01", b"raw REPL"), (b"\x04", b"raw REPL")):
            line.write(key)
            line.read_until(answer)
        assert board.outputs == {16: stuck}
        line.close()
        assert quietloop.stop(board.port).duties == {16: pytest.approx(0.5, abs=1e-4)} and board.outputs == SAFE


@pytest.mark.parametrize("platform", PLATFORMS)
def test_flash_run_and_stop_keep_it_safe(paper, tmp_path, platform):
    design = wired(paper)
    with running(design, tmp_path, platform) as board:
        for command in (
            lambda: quietloop.flash(design, board.port, scheme="ets", modules=["ql_loop", "ql_pins"]),
            lambda: quietloop.run(design, target=board.port, steps=20),
            lambda: quietloop.stop(board.port),
        ):
            command()
            assert board.outputs == SAFE and only(board, SAFE, {})
        assert (board.main_runs, board.hard_resets) == (1, 0)


@pytest.mark.parametrize("platform", PLATFORMS)
def test_a_released_export_is_kept_safe_until_another_design_takes_over(paper, tmp_path, platform):
    zipfile.ZipFile(ROOT / "tests/released/format1/boards/board.export.zip").extractall(tmp_path)
    source = (tmp_path / "ql_design.py").read_text()
    (tmp_path / "ql_design.py").write_text(source + "PWM = ((16, 17, 1000, -16384) + PWM[0][4:],)\n")
    old, new = {16: 0, 17: 0.25}, {0: 0.5}  # on a Pico, pins 0 and 16 are one channel
    with running(None, tmp_path, platform, safe=old) as board:
        quietloop.flash(wired(paper, ANTIPHASE | {"pin": 0}), board.port, **LEAN)
        assert board.outputs == new and only(board, old, {}, new) and old in board.history


@pytest.mark.parametrize(
    ("platform", "keys", "safe_input", "safe", "parked"),
    [
        ("esp32", {"reverse_pin": 17, "decay": "slow"}, 0, {16: 1, 17: 1}, {16: 1, 17: 1}),
        ("rp2", {"reverse_pin": 17, "decay": "slow"}, -60, {16: 0.5, 17: 1}, {}),
        ("rp2", {"enable_pin": 4}, -120, {16: 0, 4: 0}, {16: 0, 4: 0}),
        ("rp2", {"direction_pins": [2, 3], "enable_pin": 4}, 0, {16: 0, 2: 1, 3: 0, 4: 0}, {16: 0, 2: 1, 3: 0, 4: 0}),
        ("esp32", {"reverse_pin": 17, "dead_zone": 12}, -60, {16: 0, 17: 0.6}, {}),
    ],
)
def test_every_kind_of_bridge_is_kept_safe(paper, tmp_path, platform, keys, safe_input, safe, parked):
    design = wired(paper, ANTIPHASE | keys, safe_input=[safe_input])
    with running(design, tmp_path, platform, safe=safe) as board:
        quietloop.stop(board.port)
        assert board.outputs == safe and only(board, safe, parked)


def test_an_actuator_behind_the_users_function_is_safe_or_undriven(paper, tmp_path):
    (tmp_path / "motor.py").write_text(
        "from machine import PWM, Pin\npwm = PWM(Pin(16), freq=1000, duty_u16=32768)\n"
        "def drive(u): pwm.duty_u16(min(max(int(32768 + 250 * u), 0), 65535))"
    )
    design = wired(paper, None, function=[{"call": "motor.drive", "input": 1}])
    with running(design, tmp_path) as board:
        quietloop.flash(design, board.port, **LEAN)
        assert quietloop.stop(board.port).functions and board.outputs == SAFE and only(board, SAFE, {})


def test_a_design_that_only_lies_on_the_board_drives_nothing(paper, tmp_path):
    quietloop.export(wired(paper), tmp_path)
    with resetting_board(tmp_path) as board:
        quietloop.run(wired(paper), target=board.port, steps=5)
        assert only(board, {})


def test_collect_releases_another_design_and_the_next_command_keeps_its_rig_safe(paper, tmp_path):
    rig = {"dt": 0.02, "log": {"states": ["y"], "inputs": ["u"]}, "range": {"state": 20, "input": 3}}
    rig["experiment"] = {"steps": 8, "hold": 1, "state_centre": [4], "input_centre": [6]}
    rig["board"] = {"safe_input": [3], "adc": [{"pin": 26, "value": [1, 11]}], "pwm": [{"pin": 0, "value": [0, 12]}]}
    with running(wired(paper), tmp_path) as board:
        quietloop.collect(rig, tmp_path / "log.csv", port=board.port)
        assert board.outputs == {0: 0.25} and all(16 not in state or state == SAFE for state in board.history)
        board.history.clear()
        quietloop.run(wired(paper), target=board.port, steps=5)
        assert board.outputs == {0: 0.25} and only(board, {0: 0.25}, {})


def test_a_flash_that_fails_goes_back_to_the_old_safe_value(paper, tmp_path):
    with running(wired(paper), tmp_path) as board:
        before = (tmp_path / "ql_design.py").read_bytes()
        with pytest.raises(quietloop.RunError, match=r"cannot drive .*invalid pin.*as it was"):
            bridge = {"pin": 2, "reverse_pin": 31, "value": [-120, 120]}
            quietloop.flash(wired(paper, bridge, safe_input=[60]), board.port, **LEAN)
        assert board.outputs == SAFE and (tmp_path / "ql_design.py").read_bytes() == before
        assert [state for state in states(board) if state not in (SAFE, {})] == [{2: 0.5}]  # its own safe value


def test_ctrl_c_at_any_point_of_a_reset_or_a_flash_ends_safe(paper, tmp_path, monkeypatch):
    write, design = Dialogue.write, wired(paper)
    with running(design, tmp_path) as board:
        for count in [*range(0, 34, 4), 150, 400]:
            left = iter(range(count, -999, -1))

            def interrupted(self, data, left=left):
                if next(left) == 0:
                    raise KeyboardInterrupt
                write(self, data)

            monkeypatch.setattr(Dialogue, "write", interrupted)
            with pytest.raises(KeyboardInterrupt):
                quietloop.flash(design, board.port, **LEAN)
            assert board.outputs == SAFE and only(board, SAFE, {}), count


@pytest.mark.parametrize("platform", PLATFORMS)
def test_stop_gets_past_a_watchdog_that_leaves_no_grace(paper, tmp_path, platform, cli):
    program = LOOP.format("watchdog_ms=1000")
    with running(wired(paper), tmp_path, platform, program) as board:
        status, out, _ = cli("stop", "--port", board.port)
        assert status == 0 and "pin 16 at 50%" in out and "no watchdog runs" in out
        time.sleep(1.2)
        assert board.outputs == SAFE and only(board, SAFE, {}) and (board.main_runs, board.hard_resets) == (1, 1)
    assert (tmp_path / "main.py").read_text() == program


def test_a_watchdog_that_is_quicker_than_the_host_is_waited_out_in_the_grace_period(paper, tmp_path):
    program = """
import machine, ql_pins
from ql_loop import Loop
loop = Loop(ql_pins.reader(), ql_pins.writer(), grace_ms=1500)
try:
    loop.run()
finally:
    loop.samples and machine.WDT(timeout=0)
"""
    with running(wired(paper), tmp_path, program=program) as board:
        quietloop.stop(board.port)
        assert board.outputs == SAFE and only(board, SAFE, {}) and board.main_runs == 2


def test_a_program_that_has_filled_the_heap_is_stopped(paper, tmp_path):
    program = """
import ql_pins, time
ql_pins.writer()([9999])
hoard, size = None, 1 << 20
while size:
    try: hoard = [hoard, bytes(size)]
    except MemoryError: size //= 2
while True: time.sleep_ms(20)
"""
    with running(wired(paper), tmp_path, program=program) as board:
        time.sleep(0.5)
        quietloop.stop(board.port)
        assert board.outputs == SAFE and (tmp_path / "main.py").exists()


def test_stop_ends_a_users_own_watchdog_and_outputs(tmp_path):
    with running(None, tmp_path, program=OWN_PWM, safe={5: 0, 6: 0}) as board:
        first, second = quietloop.stop(board.port), quietloop.stop(board.port)
        assert (first.hard_reset, second.hard_reset, first.duties) == (True, False, {})
        assert board.outputs == {} and board.main_runs == 1 and "check the rig" in str(first)
    assert (tmp_path / "main.py").read_text() == OWN_PWM


def test_a_main_that_a_killed_host_left_aside_is_put_back(tmp_path):
    (tmp_path / "ql_main.held").write_text("mine")
    with resetting_board(tmp_path) as board:
        quietloop.stop(board.port)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"main.py": "mine"}


def test_stop_makes_safe_a_loop_that_does_not_do_so_itself(paper, tmp_path):
    program = "import ql_pins, time\nql_pins.writer()([9999])\nwhile True: time.sleep_ms(20)"
    with running(wired(paper), tmp_path, program=program) as board:
        quietloop.stop(board.port)
        assert board.outputs == SAFE and states(board)[1:] == [{}, SAFE]


@pytest.mark.parametrize("watchdog_ms", [0, 1000])
def test_stop_prints_why_the_loop_stopped_itself(paper, tmp_path, watchdog_ms, cli):
    with running(wired(paper), tmp_path, program=LOOP.format(f"limit_ms=100, watchdog_ms={watchdog_ms}")) as board:
        (tmp_path / "broken").write_text("0")
        (tmp_path / "broken").rename(tmp_path / "code27")
        with serial.Serial(board.port, timeout=20) as line:
            line.read_until(b"Limit stop")
        assert "stopped itself: x[1] stayed below its range" in cli("stop", "--port", board.port)[1]
        assert board.outputs == SAFE


def test_stop_drives_a_microbits_pins(paper):
    design = wired(
        paper, {"pin": 8, "value": [-120, 120], "hz": 1000}, adc=[{"pin": n, "value": [-32, 32]} for n in (0, 1)]
    )
    with microbit() as port:
        quietloop.flash(design, port, scheme="ets", modules=["ql_pins"])
        put(port, {"main.py": b"from microbit import *\npin8.write_digital(1)\nwhile True: sleep(10)"})
        with connect(port) as repl:
            repl.start_main = True
        assert list(quietloop.stop(port).duties) == [8]
        with connect(port) as repl:
            assert repl.value("__import__('microbit').pin8.get_mode()") == "write_analog"


def test_stop_says_when_it_could_not(cli, monkeypatch):
    monkeypatch.setattr(raw_repl, "CONNECT_S", 0.3)
    with terminal() as (_, port):
        status, _, error = cli("stop", "--port", port)
    assert status == 1 and "is silent" in error and "cut its power" in error
    assert cli("stop", "--port", "host")[0] == 2 and "No board is connected" in cli("stop")[2]
