"""Designs within what a rig's pins and actuator can do, and under its noise."""

from dataclasses import replace

import numpy as np
import pytest

import quietloop
from designer.base.errors import NoDesignError
from designer.search.gain.synthesis import synthesise

PENDULUM = {"dt": 0.02, "plant": {"A": [[0, 1], [20, -1]], "B": [[0], [10]], "continuous": True}}
PINS = {
    "adc": [{"pin": 26, "value": [-2.356, 2.356]}, {"pin": 27, "value": [-15, 15]}],
    "pwm": [{"pin": 16, "reverse_pin": 17, "value": [-1.5, 1.5]}],
}


def test_ranges_follow_from_the_pins():
    design = quietloop.design(PENDULUM | {"board": PINS})
    assert design.input_range == pytest.approx([1.5]) and design.state_range == pytest.approx([2.356, 15])
    with pytest.raises(NoDesignError):  # holding 0.8 rad takes 1.6
        synthesise(quietloop.load_spec(PENDULUM | {"board": PINS, "simulation": {"x0": [0.8, 0]}}))


def test_an_input_range_that_the_pin_cannot_drive_is_lowered():
    design = quietloop.design(PENDULUM | {"board": PINS, "range": {"input": [13]}})
    assert design.input_range == pytest.approx([1.5]) and "lowered to [1.5]" in design.warnings[0]


@pytest.mark.parametrize(("kind", "name"), [("pwm", "an input"), ("adc", "a reading")])
def test_verify_fails_where_a_pin_spans_less_than_the_region(kind, name):
    design = quietloop.design(PENDULUM | {"board": PINS})
    narrow = [pin | {"value": [-0.1, pin["value"][1]]} for pin in design.board[kind]]
    with pytest.raises(quietloop.VerificationError, match=f"the pin of {name} spans less than the region"):
        quietloop.verify(replace(design, board=design.board | {kind: narrow}))


def test_declared_sensor_noise_has_a_design_that_stays_within_its_bound():
    spec = {"dt": 2, "plant": {"A": [[0.996]], "B": [[0.0024]]}, "range": {"input": [45]}}
    design = quietloop.design(spec | {"tolerate": {"sensor_noise": 0.3}})
    result = quietloop.run(design, target="host", scenario={"sensor": {"bound": 0.3}, "simulation": {"steps": 3000}})
    assert result.passed and result.summary["saved"] > 0.9
    assert np.abs(result.trace["x1"][1000:]).max() <= quietloop.verify(design).bounds["ets"].state[0] < 1


def test_a_far_start_saturates_and_keeps_the_gain():
    spec = {"dt": 0.02, "plant": {"A": [[-0.5]], "B": [[0.8]], "continuous": True}, "goal": {"Q": 100, "R": 0.007}}
    design = quietloop.design(spec | {"actuator": {"min": -12, "max": 12}, "simulation": {"x0": [-10]}})
    scenario = {"simulation": {"steps": 2000}, "disturbance": {"constant": [-0.032]}}
    result = quietloop.run(design, target="host", scenario=scenario)
    assert design.K[0, 0] == pytest.approx(-50, rel=0.1) and result.trace["u1"].max() == 12
    assert result.passed and result.summary["final_error"][0] < 0.08


def test_an_actuator_may_reach_further_one_way():
    spec = {
        "dt": 0.1,
        "plant": {"A": [[0.9]], "B": [[0.1]]},
        "actuator": {"min": -1, "max": 7},
        "goal": {"Q": 1, "R": 1e-3},
    }
    design = quietloop.design(spec | {"simulation": {"x0": [5]}})
    runs = [quietloop.run(design, target="host", scenario={"simulation": {"x0": [x0]}}) for x0 in (5, -5)]
    assert (runs[0].trace["u1"].min(), runs[1].trace["u1"].max()) == (-1, 7) and all(run.passed for run in runs)


def test_past_samples_share_a_clamp_so_a_far_start_arrives():
    rng, rows, x, v = np.random.default_rng(1), [], 0.0, 0.0
    for u in rng.uniform(-40, 40, 400).repeat(5):  # a motor with inertia, of which only the position is logged
        u = round(u - 0.002 * x)
        rows.append([round(x), u])
        v = 0.9 * v + 0.7 * u + rng.normal(0, 1)
        x += v
    log = {"states": np.array(rows)[:, :1], "inputs": np.array(rows)[:, 1:], "lags": 2}
    design = quietloop.design({"dt": 0.02, "log": log, "range": {"input": [70]}})
    assert len({channel.limit for channel in design.integers.states[:3]}) == 1
    scenario = {"simulation": {"x0": [-20000], "steps": 1500}, "actuator": {"min": -70, "max": 70}}
    assert quietloop.run(design, target="host", scenario=scenario).summary["final_error"][0] < 200
