"""A loop that keeps itself swinging fails. One that is shaken, or slow to settle, does not."""

from functools import cache

import numpy as np
import pytest
from helpers.bench import failed, run

import quietloop


@cache
def angle_only():
    """A gain of -3 for a first-order model, as a log of a pendulum's angle alone suggests."""
    plant, ranges = {"A": 0.987, "B": 0.0188}, {"state": 0.33, "input": 1}
    law = {"controller": {"K": -3}, "trigger": {"sigma1": 0.001, "sigma2": 0.001, "theta": 2, "lambda": 0.4}}
    return quietloop.design({"dt": 0.01, "plant": plant, "range": ranges} | law)


def pendulum(friction, **more):
    """Under that design, it is stable with a friction above 0.8."""
    model = {"A": [[0, 1], [-64, -friction]], "B": [[0], [50]], "C": [[1, 0]], "continuous": True}
    return model | {"x0": [0.05, 0], "steps": 1500} | more


def peaks(result):
    return np.abs(result.trace["x1"]).reshape(5, -1).max(axis=1)


@pytest.mark.parametrize(
    ("simulation", "limit", "word"),
    [
        (pendulum(0.1), 1, "lasts"),
        (pendulum(0.1, x0=[0.3, 0], sensor_noise=0.01, kick=[0, 0.3], kick_every=50), 1, "lasts"),
        (pendulum(0.1), 0.03, "lasts"),
        (pendulum(0.1, x0=[0.3, 0]), 0.1, "lasts"),
        (pendulum(0.1, x0=[0.001, 0], steps=300), 1, "grows"),
    ],
    ids=["large", "under noise", "inside the region", "reached from above", "still small"],
)
def test_an_oscillation_that_feeds_itself_fails(simulation, limit, word):
    result = run(angle_only(), simulation=simulation, actuator={"min": -limit, "max": limit})
    assert failed(result.summary) == {"bounded"} and f"in x1, which {word}" in str(result)
    assert np.count_nonzero(np.diff(result.trace["x1"][-100:] > 0)) >= 2


def forced(t, x, u):
    return [x[1], -64 * x[0] - 2 * x[1] + 50 * u[0] + 8 * np.sin(14 * t)]


@pytest.mark.parametrize(
    "simulation",
    [
        pendulum(2, sensor_noise=0.15),
        pendulum(2, kick=[0, 1.5], kick_every=40),
        pendulum(0.9, x0=[0.25, 0], steps=500),
        {"plant": forced, "continuous": True, "C": [[1, 0]], "x0": [0, 0], "steps": 500},
    ],
    ids=["noisy", "kicked", "slowly settling", "forced"],
)
def test_a_large_swing_that_would_die_out_passes(simulation):
    result = run(angle_only(), simulation=simulation)
    assert result.passed and peaks(result)[-1] > 0.1 * 0.33


@pytest.mark.parametrize("gain", [10, 10.5], ids=["its own model", "another plant"])
def test_the_swing_that_the_floor_allows_passes(gain):
    plant = {"A": [[0, 1], [20, -1]], "B": [[0], [10]], "continuous": True}
    ranges = {"state": [1, 5], "input": [8]}
    design = quietloop.design({"dt": 0.02, "plant": plant, "range": ranges, "trigger": {"floor": 0.003}})
    result = run(design, simulation=plant | {"B": [[0], [gain]], "x0": [0.01, 0], "steps": 600})
    assert result.passed and np.ptp(result.trace["x2"][-120:]) / 2 > 0.02 * 5


def test_a_run_that_is_hardly_covered_says_so_first(tmp_path):
    result = quietloop.run(angle_only(), "ets", "host", tmp_path, scenario={"simulation": pendulum(2, steps=200)})
    assert (
        str(result).startswith("ETS on host passed, but the certificate covered ") and result.summary["covered"] < 0.1
    )
    assert "<h1>Passed, but the certificate covered " in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert str(run(angle_only())).startswith("ETS on host passed: ")
