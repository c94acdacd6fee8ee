"""Plants, faults and the scenario file."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.integrate
from helpers.bench import SCHEMES, SERVO, outside, position_only, run, same_trace, saved, servo, summary_in
from helpers.common import ROOT, require_micropython

import quietloop
from designer.model.evidence import BestFit
from hil.scenario.load import WIRE_FAULTS, load_scenario

both_schemes = pytest.mark.parametrize("scheme", SCHEMES)


def states(result):
    return np.column_stack([column for name, column in result.trace.items() if name[0] == "x"])


def test_boundary_plants_are_on_the_boundary_and_covered(paper):
    plants = [load_scenario(paper, plant="boundary", seed=seed).plant for seed in (1, 1, 2)]
    assert [paper.plant.set.distance(*plant.model) for plant in plants] == pytest.approx([1, 1, 1])
    assert np.array_equal(plants[0].model[0], plants[1].model[0])
    assert not np.array_equal(plants[0].model[0], plants[2].model[0])
    result = quietloop.run(paper, "sts", "host", plant="boundary", seed=2)
    (A, B), x = plants[2].model, states(result)
    assert np.allclose(x[1:], x[:-1] @ A.T + result.trace["u1"][:-1, None] @ B.T)
    assert result.passed and result.summary["covered"] == 1


def pendulum(t, x, u):
    return [x[1], np.sin(3 * t) - 2 * x[1] - np.sin(x[0]) + 10 * u[0]]


@pytest.mark.parametrize("plant", [{"plant": pendulum, "continuous": True}, SERVO], ids=["function", "matrices"])
def test_a_continuous_plant_is_integrated_between_samples(plant):
    result = run(servo(), simulation=plant)
    f = plant.get("plant", lambda t, x, u: np.array(SERVO["A"]) @ x + np.array(SERVO["B"]) @ u)
    x = states(result)
    for k in (0, 17, 120):
        span, u = (k * 0.01, (k + 1) * 0.01), [result.trace["u1"][k]]
        exact = scipy.integrate.solve_ivp(f, span, x[k], args=(u,), rtol=1e-11, atol=1e-13).y[:, -1]
        assert x[k + 1] == pytest.approx(exact, abs=1e-9)


def test_a_plant_function_takes_absolute_values():
    design = position_only(2)
    matrices = SERVO | {"C": [[1, 0]], "x0": [0.5, 0]}

    def about_the_operating_point(t, x, u):
        assert 1.5 < x[0] < 3.5
        return [x[1], -2 * x[1] + 10 * (u[0] - 0.7)]

    function = {"plant": about_the_operating_point, "continuous": True, "C": [[1, 0]], "x0": [0.5, 0], "substeps": 20}
    assert np.allclose(states(run(design, simulation=function)), states(run(design, simulation=matrices)), atol=1e-7)


def test_a_plant_function_that_raises_keeps_the_trace(tmp_path):
    def fragile(t, x, u):
        return [x[0], 1 / (t < 0.195)]

    with pytest.raises(quietloop.RunError, match=r"t = 0.2 s: ZeroDivisionError.*test_scenarios.py, line"):
        quietloop.run(
            servo(), "ets", "host", tmp_path, scenario={"simulation": {"plant": fragile, "continuous": False}}
        )
    assert summary_in(tmp_path)["steps"] == 20


def test_the_cart_pole_example_passes_and_a_fall_fails():
    example = ROOT / "examples" / "cart_pole"
    design = quietloop.design(example / "spec.toml")
    for result in quietloop.run(design, "both", "host", scenario=example / "rough_ride.toml").schemes.values():
        assert result.passed and {"plant", "saturation", "setpoint"} <= set(outside(result.summary))
    fall = {"plant": f"{example / 'cart_pole.py'}:derivative", "continuous": True, "x0": [0, 0, 1.5, 0], "steps": 300}
    assert not run(design, simulation=fall).passed


def test_disturbances_are_seeded_and_as_declared():
    design = servo()
    scenario = {
        "disturbance": {"bound": [0, 0.01], "constant": [0.001, 0]},
        "event": [{"step": 9, "kind": "push", "value": [0.5, 0]}],
    }
    first, again, other = (run(design, simulation={"seed": seed}, **scenario) for seed in (3, 3, 4))
    assert same_trace(first, again) and not same_trace(first, other)
    x = states(first)
    added = x[1:] - x[:-1] @ design.plant.set.A.T - first.trace["u1"][:-1, None] @ design.plant.set.B.T
    assert added[:, 0] == pytest.approx(0.001 + 0.5 * (np.arange(1, 300) == 9))
    assert 0.009 < np.abs(added[:, 1]).max() <= 0.01


@pytest.mark.parametrize(
    ("sensor", "read"),
    [({"resolution": 0.3}, 0.9), ({"max": 0.4}, 0.4), ({"min": [1.2, -9]}, 1.2)],
    ids=["quantised", "high", "low"],
)
def test_a_converter_quantises_and_clips(sensor, read):
    result = run(servo(), sensor=sensor)
    assert result.trace["u1"][0] == pytest.approx(servo().K[0, 0] * read, rel=1e-3)
    assert outside(result.summary)["sensor"] == 0


def test_sensor_noise_reaches_the_firmware_and_not_the_plant():
    design = servo()
    result = run(design, sensor={"bound": 0.01})
    sent = result.trace["transmitted"] > 0
    error = np.abs(result.trace["u1"] - states(result) @ design.K[0])[sent]
    assert 0.3 < error.max() / (0.01 * np.abs(design.K).sum()) < 1.05


def test_the_actuator_saturates_at_absolute_values():
    result = run(position_only(1), actuator={"min": 0.65, "max": 0.9})
    assert result.trace["u1"].min() == pytest.approx(-0.05) and "saturation" in outside(result.summary)


@both_schemes
@pytest.mark.parametrize("lags", [False, True])
def test_the_loop_follows_a_setpoint(scheme, lags):
    design, value = (position_only(2), [0.3]) if lags else (servo(), [0.5, 0])
    result = run(design, scheme, simulation={"steps": 900}, event=[{"step": 300, "kind": "setpoint", "value": value}])
    assert result.passed and outside(result.summary) == {"setpoint": 300}
    assert result.trace["x1"][-1] == pytest.approx(value[0], abs=0.02)


def test_a_setpoint_gets_the_input_that_holds_it():
    design = quietloop.design({"dt": 0.1, "plant": {"A": 0.9, "B": 0.2}})
    result = run(design, event=[{"step": 5, "kind": "setpoint", "value": [0.4]}])
    assert (result.trace["x1"][-1], result.trace["u1"][-1]) == pytest.approx((0.4, 0.2), abs=0.01)


@pytest.mark.parametrize("target", ["host", "micropython"])
@pytest.mark.parametrize("faults", [*([fault] for fault in WIRE_FAULTS), WIRE_FAULTS], ids="+".join)
def test_retries_hide_faults_on_the_wire(faults, target):
    if target == "micropython":
        require_micropython()
    faulty = run(servo(2), target=target, wire=dict.fromkeys(faults, 0.1))
    assert same_trace(faulty, run(servo(2))) and faulty.passed and not faulty.summary["outside"]
    assert set(faulty.summary["wire"]["injected"]) == set(faults)
    assert faulty.summary["wire"]["resends"] or faults in (["duplicate"], ["noise"])


@both_schemes
def test_lost_updates_never_reach_the_plant(scheme):
    result = run(servo(), scheme, updates={"lose": 0.3})
    changes = np.count_nonzero(np.diff(result.trace["u1"], prepend=0))
    assert (
        0
        < changes
        <= result.summary["transmissions"] - result.summary["lost_updates"]
        < result.summary["transmissions"]
    )
    assert result.passed and set(outside(result.summary)) == {"update"} and 0 < result.summary["covered"] < 1


def test_delayed_updates_arrive_that_much_later():
    result = run(servo(), updates={"delay": 1, "delay_steps": 2})
    changed, sent = np.flatnonzero(np.diff(result.trace["u1"], prepend=0)), np.flatnonzero(result.trace["transmitted"])
    assert changed[0] == 2 and set(changed - 2) <= set(sent)
    assert result.summary["delayed_updates"] == len(sent) and outside(result.summary) == {"update": 0}


@both_schemes
@pytest.mark.parametrize("target", ["host", "micropython"])
def test_a_reset_board_is_safe_and_then_starts_afresh(scheme, target):
    if target == "micropython":
        require_micropython()
    result = run(servo(2), scheme, target=target, event=[{"step": 21, "kind": "reset", "steps": 10}])
    trace = result.trace
    assert trace["u1"][20] and not trace["u1"][21:31].any() and not trace["sampled"][21:31].any()
    assert trace["transmitted"][31] and result.summary["wire"]["skipped_bytes"]
    assert result.passed and outside(result.summary)["reset"] == 21 and result.summary["covered"] > 0.5


@both_schemes
def test_a_cable_that_is_out_for_a_while_leaves_the_input_held(scheme):
    result = run(servo(), scheme, event=[{"step": 10, "kind": "unplug", "steps": 55}])
    assert len(set(result.trace["u1"][9:65])) == 1 and not result.trace["sampled"][10:65].any()
    assert result.trace["sampled"][65] and result.passed and "late" in outside(result.summary)


def test_a_cable_that_stays_out_ends_the_run(tmp_path, cli):
    (tmp_path / "pull.toml").write_text('[[event]]\nstep = 40\nkind = "unplug"\n')
    status, _, errors = cli("run", saved(servo(), tmp_path), "--scenario", tmp_path / "pull.toml", "--out", tmp_path)
    assert status == 1 and "went away" in errors and "The first 40 steps are kept" in errors
    assert len((tmp_path / "trace.csv").read_text().splitlines()) == 41
    assert not summary_in(tmp_path)["passed"] and "<failure" in (tmp_path / "junit.xml").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("[wires]", "Did you mean `wire`"),
        ("steps = 5", "Unknown key `steps`"),
        ("[wire]\nlose = 20", "`wire.lose` must be at least 0 and at most 1"),
        ("[event]\nstep = 1", r"\[\[event\]\]"),
        ('[[event]]\nstep = 300\nkind = "reset"', "from 0 to 299"),
        ("[[event]]\nstep = 1", r"`event\[1\].kind` is missing"),
        ('[[event]]\nstep = 1\nkind = "push"\nvalue = [1]', "a list of 2 numbers"),
        ('[[event]]\nstep = 1\nkind = "reset"\nseconds = 1', "Unknown key"),
        ('[[event]]\nstep = 1\nkind = "stall"\nseconds = 1', "--clock realtime"),
        ("[actuator]\nmin = 1\nmax = -1", "above `actuator.min`"),
        ("[limits]\ncost = -1", "at least 0"),
        ("[simulation]\nB = [[0], [1]]", "both `A` and `B`"),
        ("[simulation]\nkick = 1", "kick_every"),
        ('[simulation]\nplant = "edge"', '"boundary", or a function'),
        ('[simulation]\nplant = "none.py:f"', "There is no file"),
        ('[simulation]\nplant = "plant.py:g"', "no function `g`"),
        ('[simulation]\nplant = "plant.py:f"', "needs `simulation.continuous`"),
        ('[simulation]\nplant = "plant.py:f"\ncontinuous = true', "must return 2 numbers"),
        ('[simulation]\nplant = "broken.py:f"', "SyntaxError"),
        ("[simulation", "not valid TOML"),
    ],
)
def test_a_wrong_scenario_is_named_before_anything_runs(text, message, tmp_path):
    (tmp_path / "plant.py").write_text("def f(t, x, u):\n    return [1, 2, 3]\n")
    (tmp_path / "broken.py").write_text("def f(:\n")
    (tmp_path / "scenario.toml").write_text(text)
    with pytest.raises(quietloop.InputError, match=message):
        quietloop.run(servo(), "ets", "host", tmp_path / "out", scenario=tmp_path / "scenario.toml")
    assert not (tmp_path / "out").exists()


def test_dead_time_delays_the_input_and_not_the_load():
    design, load = servo(), {"step": 40, "kind": "load", "value": 0.3}
    result = run(design, simulation={"delay": 0.03}, event=[load])
    x, u = states(result), np.pad(result.trace["u1"], (3, 0))[:299] + 0.3 * (np.arange(299) >= 40)
    assert np.allclose(x[1:], x[:-1] @ design.plant.set.A.T + u[:, None] @ design.plant.set.B.T)
    assert not result.summary["plant_in_set"] and "plant" in outside(result.summary)
    prompt = run(design, event=[load]).summary["baselines"]["every_step"]["cost"]
    assert result.summary["baselines"]["every_step"]["cost"] > 1.01 * prompt


def test_a_run_faces_the_best_fit_with_the_logs_noise_unless_it_has_a_plant_of_its_own():
    plain = quietloop.design({"dt": 0.1, "plant": {"A": 0.9, "B": 0.2}, "simulation": {"x0": [1], "steps": 2000}})
    A, B = np.array([[0.85, 0.04], [0, 0.5]]), np.array([[0.15], [0.5]])
    fit = BestFit(A, B, 1, np.array([[0.01], [0]]), "two states")
    noise = {"process_noise": np.array([[0.05]]), "resolution": np.array([0.25])}
    design = replace(plain, scenario=replace(plain.scenario, best_fit=fit, from_log=tuple(noise), **noise))
    result = run(design, event=[{"step": 1999, "kind": "push", "value": [0]}])
    x, u = states(result), np.pad(result.trace["u1"], (1, 0))[:1999, None]
    assert (x[1:] - x[:-1] @ A.T - u @ B.T).std(axis=0) == pytest.approx([0.01, 0], abs=1e-3)
    counts = result.trace["u1"] / design.K[0, 0] / 0.25
    assert np.allclose(counts, counts.round(), atol=0.01) and counts.any()
    assert "The run was against the log's best fit (two states). In " in str(result)
    assert run(design, simulation={"A": 0.9, "B": 0.2}).summary["covered"] == 1
    assert len(run(design, simulation={"plant": "boundary"}).summary["final_state"]) == 1
