"""From a log through `inspect`, `design` and `run`."""

import json

import numpy as np
import pytest
from helpers.common import ROOT, condition_c, load_firmware, micropython, require_micropython, rig_log
from helpers.logs import SERVO, lines, motor, respond, servo, switching

import quietloop
from designer.inspection.result import inspect
from designer.model.plant_set import discretise

MOTOR = ROOT / "examples" / "motor_from_log" / "spec.toml"
HEATERS = {"states": ["Temperature 1", "Temperature 2"], "inputs": ["Heater 1", "Heater 2"], "time": "Time (sec)"}


def warnings_of(X, U):
    return quietloop.load_spec({"dt": 1, "log": {"states": X, "inputs": U}}).plant.warnings


@pytest.mark.parametrize(
    ("name", "keys", "dt", "poles", "B", "rms", "suspect"),
    [
        ("motor_tacho_prbs_arduino.csv", {}, 0.1, [0.7873], 0.1863, [0.358], None),
        ("motor_speed_prbs_undc.csv", {"time": "t"}, 0.02, [0.9498], 69.18, [4.54], "-0.57 at lag 1"),
        ("tclab_random_steps_3s.txt", HEATERS, 3, [0.9991, 0.9916], None, [0.21, 0.13], "0.75 at lag 1"),
    ],
)
def test_logs_from_real_rigs(name, keys, dt, poles, B, rms, suspect, tmp_path):
    require_micropython()
    spec = {"dt": None if keys else dt, "log": {"file": rig_log(name), "states": ["y"], "inputs": ["u"]} | keys}
    spec["tolerate"] = {"sensor_noise": 0, "disturbance": 0}
    spec["simulation"] = {"sensor_noise": 0, "process_noise": 0}  # so that the run can end at rest
    quietloop.design(spec).save(tmp_path / "design.json")
    design = quietloop.load_design(tmp_path / "design.json")
    fit, warnings = design.plant.set, quietloop.verify(design).warnings
    assert design.dt == dt and sorted(np.linalg.eigvals(fit.A))[::-1] == pytest.approx(poles, abs=5e-5)
    assert B is None or fit.B[0, 0] == pytest.approx(B, rel=3e-4)
    E = [rows[1:, : fit.n] - rows[:-1] @ fit.Z.T for rows in quietloop.load_spec(spec).plant.record.segments]
    assert np.vstack(E).std(axis=0) == pytest.approx(rms, abs=0.005)
    assert [suspect in text for text in warnings if "residual" in text] == ([True] if suspect else [])
    for scheme in ("ets", "sts"):
        final = quietloop.run(design, scheme, "micropython").summary["final_state"]
        assert np.abs(final).max() < 0.02 * np.abs(design.scenario.x0).max()


def test_white_residuals_seldom_warn():
    rng, U = np.random.default_rng(0), switching(300, hold=3)
    assert sum(bool(warnings_of(respond(0.8, 1, U, rng.standard_normal(U.shape)), U)) for _ in range(200)) <= 2


def test_each_cause_of_correlated_residuals_warns():
    rng, U = np.random.default_rng(0), switching(600)
    noise = 0.1 * rng.standard_normal(U.shape)
    for (X, inputs), words in (
        ((respond(0.9, 1, U) + noise, U), "suggests sensor noise"),
        ((respond(0.9, 1, np.roll(U, 2), noise), U), "at lag 2, which suggests dead time"),
        (servo(), "suggests a hidden state"),
    ):
        (warning,) = warnings_of(X, inputs)
        assert words in warning and "log.lags" in warning


def test_a_glitch_is_pointed_out():
    table = motor(400)
    table[200, 2] += 90
    assert "row 201" in warnings_of(table[:, 2], table[:, 1])[-1]


@pytest.fixture(scope="module", params=[(1, 1), (1, 2)], ids=["h=1", "h=2"])
def position_only(request):
    lags, h = request.param
    y, U = servo(noise=1e-4)
    spec = {
        "dt": 0.1,
        "log": {"states": y + 5, "inputs": U - 2, "lags": lags},
        "noise": {"kind": "measurement", "bound": 1e-4},
        "trigger": {"h": h},
        "goal": {"decay": 0.92},
        "tolerate": {"sensor_noise": 0},  # as in the run
        "simulation": SERVO | {"C": [[1, 0]], "x0": [1, 0.5], "steps": 100},
    }
    return quietloop.design(spec)


def test_past_samples_hold_the_true_plant(position_only):
    A, B = discretise(np.array(SERVO["A"], float), np.array(SERVO["B"], float), 0.1)
    row = [np.trace(A), -np.linalg.det(A), (A @ B - np.trace(A) * B)[0, 0]]
    truth = np.array([row, [1, 0, 0], [0, 0, 0]]), np.array([B[0], [0], [1]])
    assert position_only.plant.state_names == ("x1", "x1(t-1)", "u1(t-1)")
    assert position_only.plant.set.distance(*truth) <= 1 and condition_c(position_only, *truth) < 0


@pytest.mark.parametrize("scheme", ["ets", "sts"])
def test_a_position_alone_is_enough_on_micropython(position_only, scheme, tmp_path):
    require_micropython()
    design = position_only
    design.save(tmp_path / "design.json")
    result = quietloop.run(tmp_path / "design.json", scheme, "micropython")
    assert np.abs(result.summary["final_state"]).max() < 0.003  # left alone, it would still swing by 0.02
    y, u, sent = result.trace["x1"], result.trace["u1"], np.flatnonzero(result.trace["transmitted"])
    assert sent[0] == 1 and len(sent) < 80
    for t in sent:
        assert u[t] == pytest.approx((design.K @ [y[t], y[t - 1], u[t - 1]])[0], abs=2e-3)


def test_the_history_is_right_after_any_sleep(position_only, tmp_path):
    """With two outputs, two inputs and three lags, each reading and input is made to tell its own step."""
    quietloop.export(position_only, tmp_path)
    program = """
import micropython, ql_design
from array import array
from ql_history import History
ql_design.N, ql_design.LAGS = 14, 3
y, u, s, log, t, calls = array("i", [0, 0]), array("i", [0, 0]), array("i", [0] * 9), array("i", [0] * 150), 0, 0
sleeps = (1, 2, 3, 4, 5, 9, 1, 1, 6, 1)
def kernel(x, u, s):
    global calls
    log[15 * calls] = t
    for i in range(14):
        log[15 * calls + 1 + i] = x[i]
    u[0], u[1], s[2] = t, -t, sleeps[calls]
    calls += 1
    return 1
step = History(kernel).step
micropython.heap_lock()
while calls < 10:
    y[0], y[1] = t, 100 + t
    step(y, u, s)
    t += s[2]
micropython.heap_unlock()
print(list(log))
"""
    calls = np.reshape(json.loads(micropython(tmp_path, program)), (10, 15))
    times = calls[:, 0]
    assert times.tolist() == np.cumsum([3, 1, 2, 3, 4, 5, 9, 1, 1, 6]).tolist()
    for t, *x in calls:
        held = [times[times <= t - k].max(initial=0) for k in (1, 2, 3)]
        assert x == [v for k in range(4) for v in (t - k, 100 + t - k)] + [v for at in held for v in (at, -at)]


def test_the_firmware_holds_the_real_motor_at_its_setpoint_in_absolute_values():
    design, pole, speed = quietloop.design(MOTOR), np.exp(-0.02 / 0.25), 1400.0
    trigger = load_firmware(design).module("ql_trigger").Trigger()
    for _ in range(200):
        trigger.measure([speed])
        trigger.step()
        speed = pole * speed + (1 - pole) * 300 * (trigger.input(0) - 0.8)
    assert abs(speed - 1800) < min(3, quietloop.verify(design).bounds["ets"].state[0])


def test_inspect_brackets_the_bounds_that_work(tmp_path, cli):
    (tmp_path / "log.csv").write_text("\n".join(["t,u,<b>$y", *lines(motor(noise=8))]))
    spec = '[log]\nfile = "log.csv"\nstates = [3]\ninputs = [2]\n[goal]\ndecay = 0.7\n'
    spec += '[noise]\nkind = "energy"\nbound = {}\n'
    path = tmp_path / "spec.toml"
    path.write_text(spec.format(0.1))
    status, out, _ = cli("inspect", path, "--json", "-o", tmp_path / "page.html")
    report = json.loads(out)
    assert (status, report["rows"], report["has_design"]) == (0, 120, False) and "contradicts" in report["warnings"][0]
    assert [report["A"][0][0], report["B"][0][0]] == pytest.approx([0.8, 40], rel=0.02)
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert page.count("<img") == 3 and "&lt;b&gt;$y" in page and "<b>" not in page
    low, high = report["smallest_bound"], report["largest_bound"]
    for bound, expected in ((0.99 * low, 2), (1.01 * low, 0), (high, 0), (1.2 * high, 1)):
        path.write_text(spec.format(bound))
        assert cli("design", path, "-o", tmp_path / "design.json")[0] == expected
    assert cli("inspect", path, "-o", tmp_path / "log.csv")[0] == 2


def test_inspect_says_what_to_record_and_that_is_enough():
    def spec(swing):
        U = swing * switching(100)
        X = respond(1.0, 0.004, U, 0.05 * np.random.default_rng(1).standard_normal(U.shape))
        return {"dt": 1, "log": {"states": X, "inputs": U, "operating_point": "origin"}, "goal": {"decay": 0.9}}

    report = inspect(spec(1))
    assert not report.has_design and str(report).startswith("No design")
    factor = float(report.advice[-1].split("swinging ")[1].split()[0])
    assert factor < 10 and quietloop.design(spec(1.5 * factor)).decay <= 0.9


def test_inspect_finds_the_lags_and_design_repeats_the_warning(tmp_path, cli):
    U = switching(400, hold=4)
    X = respond([[1.2, -0.4], [1, 0]], [[1], [0]], U, np.random.default_rng(0).standard_normal(U.shape) * [0.1, 0])
    np.savez(tmp_path / "log.npz", y=X[:, 0], u=U)
    (tmp_path / "spec.toml").write_text('dt = 1\n[log]\nfile = "log.npz"\nstates = ["y"]\ninputs = ["u"]\n')
    assert "With `log.lags = 1` the residuals are uncorrelated" in cli("inspect", tmp_path / "spec.toml")[1]
    assert "residuals are correlated" in cli("design", tmp_path / "spec.toml", "-o", tmp_path / "design.json")[1]
    assert "residuals are correlated" in quietloop.verify(tmp_path / "design.json").warnings[0]


def test_a_default_input_range_far_past_the_log_is_pointed_out(paper_file, tmp_path, cli):
    spec = paper_file.with_name("spec.toml")
    assert "set `range.input`" in cli("design", spec, "-o", tmp_path / "design.json")[1]


def test_a_start_far_outside_the_log_warns():
    log = {"file": str(ROOT / "examples/motor_from_log/log.csv"), "states": ["speed"], "inputs": ["voltage"]}
    near, far = (quietloop.design({"log": log, "simulation": {"x0": [x0]}}).warnings for x0 in (300, 3e6))
    assert not near and "Check its units" in far[0]
