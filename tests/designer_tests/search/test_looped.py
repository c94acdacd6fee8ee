"""Designs by the paper's Theorems 1 and 2, and the special cases of its trigger."""

import math

import numpy as np
import pytest
from helpers.common import condition_c, require_micropython, rho
from helpers.paper import GAIN, MODEL, START, TRIGGER, TRUE_PLANT, paper_log_spec, plants_in

import quietloop
from designer.search.gain.synthesis import is_feasible

LOOPED = {"method": "looped"}


@pytest.fixture(params=["model", "log"])
def source(request, tmp_path):
    return MODEL if request.param == "model" else paper_log_spec(tmp_path, 0.05)


@pytest.mark.parametrize("gain", [None, GAIN])
def test_each_theorem_meets_the_goal_and_the_ranges(source, gain, tmp_path):
    limit = 12 if gain is None else 40
    asked = {"goal": {"decay": 0.99}, "range": {"state": [20, 8], "input": [limit]}, "controller": {"K": gain}}
    trigger = {"h": 4, "sigma1": 0.05, "sigma2": 0.02}
    quietloop.design(source | LOOPED | START | asked | {"trigger": trigger}).save(tmp_path / "design.json")
    design = quietloop.verify(tmp_path / "design.json").design
    assert design.method == "looped" and design.decay <= 0.99
    assert all(condition_c(design, *plant) < 0 for plant in [TRUE_PLANT, *plants_in(design.plant.set)])
    assert np.array([3, -2]) @ design.P @ [3, -2] <= 1
    assert design.K @ np.linalg.solve(design.P, design.K.T) <= limit**2
    assert gain is None or design.K.tolist() == gain


def test_a_bare_spec_designs_from_the_command_line_and_settles(tmp_path, cli):
    require_micropython()
    spec = 'dt = 0.1\nmethod = "looped"\n[plant]\nA = [[0, 1], [2, 0]]\nB = [[0], [1]]\ncontinuous = true\n'
    (tmp_path / "spec.toml").write_text(spec)
    assert cli("design", tmp_path / "spec.toml", "-o", tmp_path / "design.json")[0] == 0
    summary = quietloop.run(tmp_path / "design.json", target="micropython").summary
    start = quietloop.load_design(tmp_path / "design.json").scenario.x0
    assert np.linalg.norm(summary["final_state"]) < 0.01 * np.linalg.norm(start)


def test_a_given_epsilon_is_kept_even_where_it_fails(tmp_path):
    spec = paper_log_spec(tmp_path) | LOOPED | {"controller": {"K": GAIN}, "goal": {"decay": 0.999}}
    spec["trigger"] = {"h": 10, "sigma1": 0.01, "sigma2": 0.01}
    assert condition_c(quietloop.design(spec | {"epsilon": -1.05}), *TRUE_PLANT) < 0
    assert not is_feasible(quietloop.load_spec(spec | {"epsilon": 2}))


@pytest.mark.parametrize("method", ["lifted", "looped"])
def test_an_infinite_theta_is_the_static_trigger(source, method):
    trigger = TRIGGER | {"theta": math.inf, "sigma1": 0.1, "sigma2": 0.1}
    design = quietloop.design(source | START | {"method": method, "trigger": trigger})
    result = quietloop.run(design, target="host")
    states, sent = np.c_[result.trace["x1"], result.trace["x2"]][::2], result.trace["transmitted"][::2]
    held, clear = states[0], 0
    for x, transmitted in zip(states[1:], sent[1:], strict=True):
        value, size = rho(design, x, held) + design.floor, held @ design.Omega @ held
        if size > 100 * design.floor and abs(value) > 0.02 * size:  # clear of rounding
            assert transmitted == (value < 0)
            clear += 1
        held = x if transmitted else held
    assert clear > 15 and 3 < sent.sum() < 100
    assert np.linalg.norm(result.summary["final_state"]) < 0.02


@pytest.mark.parametrize("method", ["lifted", "looped"])
def test_zero_thresholds_are_periodic_control(source, method):
    trigger = {"h": 5, "sigma1": 0, "sigma2": 0, "theta": math.inf}
    design = quietloop.design(source | START | {"method": method, "trigger": trigger})
    for scheme in ("ets", "sts"):
        result = quietloop.run(design, scheme, "host")
        assert np.flatnonzero(result.trace["transmitted"][:100]).tolist() == list(range(0, 100, 5))
        assert np.linalg.norm(result.summary["final_state"]) < 0.02


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ({"epsilon": 2}, 'method = "looped"'),
        (LOOPED | {"epsilon": -1}, "no solution at `epsilon` = -1"),
        (LOOPED | {"epsilon": "two"}, "finite number"),
        (LOOPED | {"plant": {"A": 0.9 * np.eye(7, k=1), "B": np.eye(7)[:, 6:]}}, "up to 6 states"),
        ({"tables": "theorem3"}, "needs a log"),
    ],
)
def test_a_choice_that_cannot_work_is_bad_input(extra, words):
    with pytest.raises(quietloop.InputError, match=words):
        quietloop.design(MODEL | extra)
