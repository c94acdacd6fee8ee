"""Experiments on a board that keeps its own time: the unix port's REPL, with functions that stand for the rig."""

import subprocess
import sys
import time
import tomllib

import numpy as np
import pytest
from helpers.boards import unix_board

import quietloop
from hil.collect.session import collect
from host_bridge.serial_line import SerialLine

SAFE = -0.25
RIG = f"""
dt = 0.02
[log]
states = ["level"]
inputs = ["flow"]
[range]
state = [10]
input = [1]
[experiment]
steps = 60
hold = 1
timeout = 1
functions = "tank.py"
[board]
safe_input = [{SAFE}]
"""
# The level moves one step at each reading, so rows that were wrongly joined would not fit its law.
TANK = """
import time
level, flow, calls = 0.0, 0.0, 0

def measure():
    global level, calls
    calls += 1
    level = 0.8 * level + 0.5 * flow
    {}
    return [level]

def apply(u):
    global flow
    flow = u[0]
    with open("applied.txt", "a") as file:
        file.write("%f\\n" % flow)
"""
MACHINE = """
duties = []
Pin = int
class ADC:
    def __init__(self, pin):
        pass
    def read_u16(self):
        return duties[-1] // 2
class PWM:
    def __init__(self, pin, freq, duty_u16):
        self.duty_u16(duty_u16)
    def duty_u16(self, duty):
        duties.append(duty)
        with open("applied.txt", "a") as file:
            file.write("%d\\n" % duty)
"""


class Bench:
    def __init__(self, folder, port):
        self.folder, self.board, self.port = folder, folder / "board", port
        self.log = folder / "log.csv"
        self.rig = tomllib.loads(RIG)

    def collect(self, fault="pass", progress=None, **experiment):
        (self.folder / "tank.py").write_text(TANK.format(fault))
        self.rig["experiment"] |= {"functions": self.folder / "tank.py"} | experiment
        return collect(self.rig, self.log, port=self.port, progress=progress, overwrite=True)

    def rows(self):
        return np.loadtxt(self.log, delimiter=",", skiprows=1)

    def applied(self):
        return np.loadtxt(self.board / "applied.txt", ndmin=1).tolist()

    def files(self):
        return {path.name: path.read_bytes() for path in self.board.iterdir() if path.name != "applied.txt"}


@pytest.fixture
def bench(tmp_path):
    (tmp_path / "board").mkdir()
    with unix_board(tmp_path / "board", "import sys;sys.path.insert(0,'')") as port:
        yield Bench(tmp_path, port)


def test_a_run_leaves_the_flashed_controller_and_the_users_files_alone(bench, reactor):
    quietloop.export(reactor, bench.board)
    (bench.board / "main.py").write_text("print('mine')")
    bench.rig["simulation"] = {"A": [[0.1]], "B": [[1]]}
    before, result = bench.files(), bench.collect()
    assert bench.files() == before and result.complete and result.rows + result.late_rows == 60
    first, *between, last = bench.applied()
    assert (first, set(between), last) == (SAFE, {-1, 1}, SAFE)
    spec = quietloop.load_spec(result.spec)
    assert spec.plant.set.Z[0] == pytest.approx([0.8, 0.5]) and not spec.scenario.source
    assert spec.board == {"safe_input": [SAFE]}


def test_a_board_can_face_a_simulated_rig_and_then_drives_nothing(bench):
    (bench.folder / "tank.py").write_text(TANK.format("pass"))
    bench.rig["experiment"]["functions"] = bench.folder / "tank.py"
    result = collect(bench.rig | {"simulation": {"A": [[0.3]], "B": [[2]]}}, bench.log, target=bench.port)
    assert quietloop.load_spec(result.spec).plant.set.Z[0] == pytest.approx([0.3, 2])
    assert result.rows == 60 and not list(bench.board.iterdir())


def test_pins(tmp_path):
    (tmp_path / "board").mkdir()
    (tmp_path / "board" / "pins.py").write_text(MACHINE)
    rig = tomllib.loads(RIG) | {"range": {"state": 4, "input": 3}}
    rig["experiment"] = {"steps": 30, "hold": 1, "state_centre": [4], "input_centre": [6]}
    rig["board"] = {"adc": [{"pin": 26, "value": [1, 11]}], "pwm": [{"pin": 16, "value": [0, 12]}]}
    with unix_board(tmp_path / "board", "import sys,pins;sys.modules['machine']=pins") as port:
        bench = Bench(tmp_path, port)
        assert collect(rig, bench.log, port=port).complete
    t, y, u = bench.rows().T
    joined = np.diff(t) < 0.03
    assert y[1:][joined] == pytest.approx(1 + 10 * u[:-1][joined] / 24, abs=1e-3) and set(u) == {3, 9}
    assert sorted(set(bench.applied()[2:-1])) == pytest.approx([65535 / 4, 65535 * 3 / 4], abs=1)
    assert bench.applied()[0] == bench.applied()[-1] == 0


def test_an_overrun_is_a_gap_of_its_true_length(bench):
    clock = "global start; start = time.ticks_us() if calls == 1 else start; now = (time.ticks_us() - start) / 1e6"
    result = bench.collect(f"{clock}; calls == 20 and time.sleep_ms(130); return [now]")
    t, true_time, _ = bench.rows().T
    assert np.ptp(t - true_time) <= 0.01 and np.diff(t).max() > 0.13
    assert result.late_rows == 60 - len(t) >= 6 and result.lost_rows == 0


def test_lost_rows_are_never_joined(bench, monkeypatch):
    read, rows = SerialLine.read, []

    def lossy(line, size):
        data = read(line, size)
        return data[1:] if 20 <= len(rows) < 23 and data and not rows.append(0) else data

    monkeypatch.setattr(SerialLine, "read", lossy)
    result = bench.collect(progress=lambda *_: rows.append(0))
    plant = quietloop.load_spec(result.spec).plant
    assert result.lost_rows >= 1 and result.rows + result.late_rows + result.lost_rows == 60
    assert len(plant.record.segments) > 1 and plant.set.Z[0] == pytest.approx([0.8, 0.5])


@pytest.mark.parametrize(
    ("fault", "words"),
    [("1 / (calls - 30)", "ZeroDivisionError.*line 10 of"), ("if calls == 30: level = float('nan')", "NaN")],
)
def test_an_exception_ends_safe_and_keeps_the_rows(bench, fault, words):
    with pytest.raises(quietloop.RunError, match=f"{words}.*rows are kept.*at its safe value"):
        bench.collect(fault)
    assert bench.applied()[-1] == SAFE and len(bench.applied()) == 31 and len(bench.rows()) > 5 and not bench.files()


def test_a_limit_ends_safe_at_once(bench):
    result = bench.collect("if calls == 30: level = -10.01")
    assert result.limit == "level" and bench.applied()[-1] == SAFE and len(bench.applied()) == 31


def test_ctrl_c_ends_safe_within_a_long_step(bench):
    def interrupt(*_):
        raise KeyboardInterrupt

    bench.rig["dt"] = 400
    with pytest.raises(KeyboardInterrupt, match="at its safe value"):
        bench.collect(progress=interrupt)
    assert len(bench.applied()) == 3 and bench.applied()[-1] == SAFE and not bench.files()


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_host_that_stops_reading_cannot_hold_the_board_up(bench):
    """At this rate, the rows of one timeout are more than the terminal can buffer."""

    def hang(*_):
        wait_until(lambda: bench.applied()[-1] == SAFE)

    bench.rig["dt"] = 0.0002
    with pytest.raises(quietloop.RunError, match=r"heard nothing from the host.*at its safe value"):
        bench.collect(progress=hang, steps=10**6)


def test_a_killed_host_leaves_its_rows_a_safe_rig_and_a_usable_board(bench):
    (bench.folder / "tank.py").write_text(TANK.format("pass"))
    (bench.folder / "rig.toml").write_text(RIG.replace("steps = 60", "steps = 100000"))
    command = [sys.executable, "-m", "quietloop", "collect", bench.folder / "rig.toml", "-o", bench.log]
    with subprocess.Popen([*command, "--port", bench.port], stderr=subprocess.DEVNULL) as host:
        try:
            wait_until(lambda: bench.log.exists() and bench.log.read_text().count("\n") > 30)
        finally:
            host.kill()
    wait_until(lambda: bench.applied()[-1] == SAFE)
    assert quietloop.load_spec(bench.folder / "log.toml").plant.set.Z[0] == pytest.approx([0.8, 0.5])
    assert bench.files() and bench.collect(steps=10).complete and not bench.files()


def test_functions_that_fail_to_load_move_nothing(bench):
    with pytest.raises(quietloop.RunError, match=r"ImportError.*Nothing was written"):
        bench.collect("return [0]\nimport missing_driver\ndef unused():")
    assert not list(bench.board.iterdir())
