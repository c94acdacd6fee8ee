"""The periodic baseline, against direct simulation."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.common import REACTOR

import quietloop
from designer.model.periodic_lqr import periodic_costs, periodic_lqr

Q, R = np.diag([1.0, 2, 3, 4]), np.diag([0.1, 0.2])
SIMULATION = {"x0": [1, -1, 2, 0.5], "steps": 1500}
SCENARIO = quietloop.load_spec({"dt": 0.01, "plant": REACTOR, "simulation": SIMULATION}).scenario


def simulated(scenario, K, period):
    x, cost = scenario.x0, 0
    noise, kicks = map(np.vstack, zip(*scenario.signals(scenario.steps, scenario.seed), strict=True))
    for t in range(scenario.steps):
        if t % period == 0:
            u = K @ (x + noise[t])
        cost += x @ Q @ x + u @ R @ u
        x = scenario.A @ x + scenario.B @ u + kicks[t]
    return cost


@pytest.mark.parametrize("period", [1, 7, 30])
def test_the_gain_costs_what_it_says_and_no_nearby_gain_costs_less(period):
    K, P = periodic_lqr(SCENARIO.A, SCENARIO.B, Q, R, period)
    cost = simulated(SCENARIO, K, period)
    assert cost == pytest.approx(SCENARIO.x0 @ P @ SCENARIO.x0)
    for change in 0.003 * np.random.default_rng(0).standard_normal((3, *K.shape)):
        assert min(simulated(SCENARIO, K + change, period), simulated(SCENARIO, K - change, period)) > cost


def test_costs_under_kicks_and_noise():
    noisy = replace(SCENARIO, steps=5000, kick=np.ones(4), kick_every=100, sensor_noise=np.full(4, 0.05))
    expected = [simulated(noisy, periodic_lqr(noisy.A, noisy.B, Q, R, k)[0], k) for k in (1, 7)]
    assert periodic_costs(noisy, Q, R, [1, 7]) == pytest.approx(expected)


def test_the_model_hold_misses_only_the_kicks_since_its_last_message():
    kicked = replace(SCENARIO, steps=300, kick=np.ones(4), kick_every=20)
    A, B, K = kicked.A, kicked.B, periodic_lqr(kicked.A, kicked.B, Q, R)[0]
    x, missed, cost = kicked.x0, np.zeros(4), 0
    for t, kick in enumerate(next(kicked.signals(300, kicked.seed))[1]):
        missed = missed * (t % 7 > 0)
        u = K @ (x - missed)
        cost, x, missed = cost + x @ Q @ x + u @ R @ u, A @ x + B @ u + kick, A @ missed + kick
    assert periodic_costs(kicked, Q, R, [7], hold="model") == pytest.approx([cost])


def test_the_riccati_fallback_gives_scipys_solution(monkeypatch):
    expected = periodic_lqr(SCENARIO.A, SCENARIO.B, Q, R, 7)[1]
    monkeypatch.setattr("scipy.linalg.solve_discrete_are", lambda *args, **options: int("cannot reorder"))
    assert periodic_lqr(SCENARIO.A, SCENARIO.B, Q, R, 7)[1] == pytest.approx(expected, rel=1e-8)
    assert periodic_lqr(np.diag([2.0, 0.5]), np.array([[0.0], [1]]), np.eye(2), np.eye(1)) is None
