"""Experiments on simulated rigs, and from them through `design` and `run`."""

import ast
import itertools
import signal
import tomllib

import numpy as np
import pytest
from helpers.boards import require_microbit
from helpers.common import REACTOR, condition_c, load_firmware, require_micropython
from helpers.micropython_builds import WatchEveryOperation

import quietloop
from designer.collect.experiment import load_experiment
from designer.collect.program import build_program
from designer.model.plant_set import discretise
from hil.collect.session import collect
from host_bridge.in_process import Firmware, InProcessPort

MOTOR = """
dt = 0.02
[log]
states = ["speed (rpm)"]
inputs = ["voltage"]
[range]
state = [1500]
input = [4]
[experiment]
steps = 400
amplitude = [3]
state_centre = [1600]
input_centre = [6.1]
[board]
safe_input = [0.5]
[[board.adc]]
pin = 26
value = [0, 3300]
[[board.pwm]]
pin = 16
value = [0, 12]
[simulation]
A = [[-4]]
B = [[1200]]
continuous = true
kick = [2]
kick_every = 1
"""
SERVO = {"A": [[0, 1], [0, -2]], "B": [[0], [4]], "C": [[1, 0]], "continuous": True}
PENDULUM = {"A": [[0, 1], [9, -0.3]], "B": [[0], [3]], "continuous": True}


def motor(**experiment):
    rig = tomllib.loads(MOTOR)
    rig["experiment"] |= experiment
    return rig


def rig_of(simulation, states, reach, dt=0.05, **experiment):
    log, ranges = {"states": states, "inputs": ["drive"]}, {"state": reach, "input": 5}
    return {"dt": dt, "log": log, "range": ranges, "simulation": simulation, "experiment": experiment}


def table(path):
    return np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)


def sampled(model, dt):
    return discretise(np.array(model["A"], float), np.array(model["B"], float), dt)


def blind_design(result, **simulation):
    """A design from the starter spec without the true plant, and the scenario that puts that back."""
    spec = tomllib.loads(result.spec.read_text())
    spec["log"]["file"] = result.log
    truth = spec.pop("simulation") | simulation
    return quietloop.design(spec), {"simulation": truth}


def assert_settles(design, scenario, size):
    for scheme in ("ets", "sts"):
        result = quietloop.run(design, scheme, "micropython", scenario=scenario)
        assert result.passed and np.abs(result.summary["final_state"]).max() < size


def test_collect_design_and_run_from_the_command_line(tmp_path, cli, monkeypatch):
    require_micropython()
    monkeypatch.setattr(
        "designer.inspection.headroom.largest_factor", lambda *_: None
    )  # a slow search, tested elsewhere
    (tmp_path / "rig.toml").write_text(MOTOR)
    log, spec, file = tmp_path / "logs" / "a.csv", tmp_path / "spec.toml", tmp_path / "design.json"
    status, out, _ = cli("collect", tmp_path / "rig.toml", "-o", log, "--spec", spec, "--target", "micropython")
    assert status == 0 and "400 rows" in out and "Note" not in out
    assert cli("inspect", spec)[0] == cli("design", spec, "-o", file)[0] == 0
    assert cli("run", file, "--scheme", "both", "--target", "micropython", "--out", tmp_path / "out")[0] == 0
    design, truth = quietloop.load_design(file), sampled(motor()["simulation"], 0.02)
    assert design.plant.basis == "statistical" and not design.plant.lags
    assert design.plant.set.distance(*truth) <= 1 and condition_c(design, *truth) < 0
    assert design.board == load_experiment(motor()).board
    assert 3.5 < design.input_range[0] <= 4 - abs(design.plant.u_op[0] - 6.1)


def test_a_plant_that_the_designer_never_sees(tmp_path):
    require_micropython()
    plant = {"A": [[0, 1], [-6, -0.4]], "B": [[0], [2]], "continuous": True, "kick": 0.002, "kick_every": 1}
    result = collect(rig_of(plant, ["x", "v"], 20, steps=400, signal="steps"), tmp_path / "log.csv")
    design, scenario = blind_design(result, kick=0, x0=[1, 0], steps=200)
    assert condition_c(design, *sampled(plant, 0.05)) < 0
    assert_settles(design, scenario, 0.05)  # left alone, it would still swing by 0.3


def test_an_unstable_plant_under_an_existing_design(tmp_path):
    require_micropython()
    rig = rig_of(PENDULUM | {"kick": 3e-4, "kick_every": 1}, ["angle", "rate"], [0.6, 3], steps=400, amplitude=0.7)
    assert collect(rig, tmp_path / "alone.csv").limit == "angle"
    guess = {"A": [[0, 1], [11, 0]], "B": [[0], [2.4]], "continuous": True}
    rig["experiment"]["design"] = quietloop.design({"dt": 0.05, "plant": guess, "range": rig["range"]})
    result = collect(rig, tmp_path / "log.csv")
    design, scenario = blind_design(result, kick=0, x0=[0.1, 0], steps=200)
    assert result.complete and condition_c(design, *sampled(PENDULUM, 0.05)) < 0
    assert_settles(design, scenario, 0.01)


@pytest.fixture(scope="module")
def position_only(tmp_path_factory):
    require_micropython()
    rig = rig_of(SERVO, ["angle"], 30, dt=0.1, steps=300, amplitude=2)
    return rig, collect(rig, tmp_path_factory.mktemp("servo") / "log.csv")


def test_a_position_alone_is_enough(position_only):
    design, scenario = blind_design(position_only[1], x0=[0.5, 0], steps=300)
    assert design.plant.lags == 1 and "log.lags = 1" in position_only[1].notes[0]
    assert_settles(design, scenario, 0.02)  # left alone, it would stay at 0.5


def test_a_generous_limit_does_not_spoil_the_design(tmp_path):
    result = collect(rig_of(SERVO, ["angle"], 1e4, dt=0.1, steps=300), tmp_path / "log.csv", target="host")
    assert quietloop.design(result.spec).state_range[0] <= 3 * np.ptp(table(result.log)[:, 1])


@pytest.mark.parametrize(
    ("plant", "lags"),
    [
        ({"A": [[0.9]], "B": [[0.1]], "sensor_noise": 0.05}, None),
        ({"A": [[0.9, 0.1, 0], [0, 0, 1], [0, 0, 0]], "B": [[0], [0], [1]], "kick": [0.01, 0, 0]}, 2),
        ({"A": [[1.2, -0.4], [1, 0]], "B": [[0.05], [0]], "kick": [0.1, 0]}, 1),
    ],
    ids=["sensor noise", "dead time", "hidden state"],
)
def test_lags_are_set_only_for_missing_states(plant, lags, tmp_path):
    plant = plant | {"C": np.eye(1, len(plant["A"])), "kick_every": 1}
    result = collect(rig_of(plant, ["y"], 20, steps=500), tmp_path / "log.csv", target="host")
    assert tomllib.loads(result.spec.read_text())["log"].get("lags") == lags
    assert any("residuals are correlated" in note for note in result.notes) == (lags is None)


def test_every_target_writes_the_same_log(position_only, tmp_path):
    require_microbit()
    design = quietloop.design(position_only[1].spec)
    rig = {"experiment": {"design": design, "steps": 40, "signal": "steps", "hold": 2}, "simulation": SERVO}
    logs = [collect(rig, tmp_path / f"{t}.csv", target=t).log for t in ("host", "micropython", "microbit-qemu")]
    assert len(table(logs[0])) == 40 and len({log.read_text() for log in logs}) == 1


def test_the_gain_is_the_designs_on_the_inputs_that_were_applied(position_only, tmp_path):
    design = quietloop.design(position_only[1].spec)
    rig = {"experiment": {"design": design, "steps": 60, "amplitude": 0.1}, "simulation": SERVO}
    _, y, u = table(collect(rig, tmp_path / "log.csv", target="host").log).T
    x = np.column_stack([y[1:], y[:-1], u[:-1]]) - design.plant.x_op
    assert np.abs(u[1:] - design.plant.u_op - x @ design.K[0]) == pytest.approx(0.1, abs=0.01)


def test_the_gain_matches_the_controllers_kernel_bit_for_bit(reactor):
    program = build_program(load_experiment({"experiment": {"design": reactor}, "simulation": REACTOR}), real=False)
    gain, trigger = Firmware(program.files).module("ql_collect_gain").Gain(), load_firmware(reactor)
    trigger, base = trigger.module("ql_trigger").Trigger(), [0, 0]
    for x in np.random.default_rng(0).uniform(-1.2, 1.2, (50, 4)) ** 3 * reactor.state_range:
        gain.due = 0
        gain.step([int(count) for count in np.round(x / program.state_lsb)], [0, 0], base)
        trigger.measure(x)
        trigger.force()
        trigger.step()
        assert (base * program.input_lsb).tolist() == [trigger.input(0), trigger.input(1)]


def test_no_integer_leaves_31_bits(reactor):
    rig = {"experiment": {"design": reactor, "signal": "steps", "hold": 1}, "simulation": REACTOR}
    files, seen = build_program(load_experiment(rig), real=False).files, []
    watched = {name: ast.unparse(WatchEveryOperation().visit(ast.parse(source))) for name, source in files.items()}
    firmware = Firmware(watched)
    for name in ("ql_collect_input", "ql_collect_gain"):
        firmware.module(name).watch = lambda value: seen.append(value) or value
    plan, source = firmware.module("ql_design"), firmware.module("ql_collect_input").Source()
    for corner in itertools.product(*zip(plan.X_LOW, plan.X_HIGH, strict=True)):
        for _ in range(reactor.h):
            source.step(corner)
    assert 2**28 < max(abs(value) for value in seen if isinstance(value, int)) < 2**30


def test_the_signals(tmp_path):
    def inputs(**keys):
        rig = rig_of({"A": [[0.5]], "B": [[0.1, 0.1]]}, ["y"], 9, steps=600, amplitude=[1, 3], **keys)
        rig["log"]["inputs"] = ["a", "b"]
        return table(collect(rig, tmp_path / "log.csv", target="host", overwrite=True).log)[:, 2:]

    U = inputs(hold=2, settle=5)
    assert (np.abs(U) == [1, 3]).all() and (U[::2] == U[1::2]).all()
    V = np.hstack([U[2::2], U[:-2:2]])
    assert np.abs(np.corrcoef(V.T) - np.eye(4)).max() < 0.2 and np.abs(np.sign(U).mean(axis=0)).max() < 0.2
    assert (inputs(hold=2) == U).all() and (inputs(hold=2, seed=1) != U).any()
    U = inputs(signal="steps", hold=3)
    assert len(set(U[:, 1])) == 16 and 2.99 < np.abs(U[:, 1]).max() <= 3


def test_the_firmware_keeps_the_bounds_and_ends_safe(reactor, tmp_path, monkeypatch):
    sent, read = bytearray(), InProcessPort.read
    monkeypatch.setattr(InProcessPort, "read", lambda *args: sent.extend(data := read(*args)) or data)
    rig = {
        "range": {"state": 0.5, "input": [0.03, 0.07]},
        "experiment": {"design": reactor},
        "board": {"safe_input": [0.25, -0.5]},
        "simulation": REACTOR | {"x0": [0.2, 0, 0.1, 0]},
    }
    result, program = collect(rig, tmp_path / "log.csv", target="host"), build_program(load_experiment(rig), real=False)
    rows = np.abs(table(result.log))
    assert result.limit and not result.complete and 0.48 < rows[:, 1:5].max() <= 0.5
    assert (rows[:, 5:] <= [0.03, 0.07]).all() and rows[:, 6].max() > 0.0699
    assert (np.frombuffer(sent[-10:-2], "<i4") * program.input_lsb).tolist() == [0.25, -0.5]


def test_a_lost_frame_is_asked_for_again(tmp_path, monkeypatch):
    clean = collect(motor(steps=20), tmp_path / "clean.csv", target="host")
    calls, read = iter(range(10**9)), InProcessPort.read
    monkeypatch.setattr("host_bridge.collect_session.RESEND_S", 0.1)
    monkeypatch.setattr(InProcessPort, "read", lambda *args: read(*args)[next(calls) == 7 :])
    assert collect(motor(steps=20), tmp_path / "log.csv", target="host").log.read_text() == clean.log.read_text()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_keeps_its_rows(number, tmp_path):
    def progress(label, done, total):
        if done == 100:
            signal.raise_signal(number)

    with pytest.raises(KeyboardInterrupt, match="100 rows are kept"):
        collect(motor(), tmp_path / "log.csv", target="host", progress=progress)
    assert quietloop.load_spec(tmp_path / "log.toml").plant.set.A[0, 0] == pytest.approx(np.exp(-0.08), abs=0.005)


def test_no_file_is_replaced_unasked(tmp_path, cli):
    rig = tmp_path / "rig.toml"
    rig.write_text(MOTOR.replace("400", "20"))
    (tmp_path / "a.csv").write_text("mine")
    (tmp_path / "b.toml").write_text("mine")
    before = {path: path.read_text() for path in tmp_path.iterdir()}
    for name, *flags in (["a.csv"], ["b.csv"], ["rig.csv", "--overwrite"], ["b.toml", "--overwrite"]):
        assert cli("collect", rig, "-o", tmp_path / name, "--target", "host", *flags)[0] == 2
    assert cli("collect", rig, "-o", tmp_path / "a.csv", "--port", tmp_path / "none", "--overwrite")[0] == 1
    assert {path: path.read_text() for path in tmp_path.iterdir()} == before
    assert cli("collect", rig, "-o", tmp_path / "a.csv", "--target", "host", "--overwrite")[0] == 0
    assert len(table(tmp_path / "a.csv")) == 20


def test_a_rig_that_starts_outside_its_limits_is_not_driven(tmp_path):
    rig = motor()
    rig["simulation"]["x0"] = [-1600]
    result = collect(rig, tmp_path / "log.csv", target="host")
    assert (result.rows, result.limit, result.log) == (0, "speed (rpm)", None) and not list(tmp_path.iterdir())
    assert "Start the rig within its limits" in str(result)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("amplitude = [3]", "amplitude = [5]", "at most `range.input`"),
        ("amplitude", "amplitud", "Did you mean `amplitude`"),
        ("state = [1500]", "", "`range.state` is missing"),
        ("input = [4]", "input = [6]", "spans 0 to 12"),
        ('"voltage"', '"=1+1"', "start with a letter"),
        ('"voltage"', '"Time"', "must differ"),
        ("A = [[-4]]", "", "`simulation.A` is missing"),
        ("steps = 400", 'design = "none.json"', "Cannot read the design"),
        ("steps = 400", 'functions = "none.py"', "Cannot read the functions"),
    ],
)
def test_a_bad_rig_file_is_refused(old, new, words, tmp_path, cli):
    (tmp_path / "rig.toml").write_text(MOTOR.replace(old, new))
    status, _, error = cli("collect", tmp_path / "rig.toml", "-o", tmp_path / "log.csv")
    assert status == 2 and words in error


@pytest.mark.parametrize(
    ("key", "most", "words"), [("states", 2000, "Rename `log.states`"), ("outputs", 3200, "must lie within the limits")]
)
def test_a_rigs_setpoint_is_checked_before_it_runs(key, most, words):
    with pytest.raises(quietloop.InputError, match=words):
        load_experiment(motor() | {"log": {key: ["y"], "inputs": ["u"]}, "setpoint": {"min": 1000, "max": most}})
