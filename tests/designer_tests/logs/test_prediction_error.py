"""The ARMAX fitter and its search, on logs from known difference equations."""

import numpy as np
import pytest
from scipy.signal import lfilter

from designer.logs.identify.order_search import MAX_ROWS, liveliest, search_orders
from designer.logs.identify.prediction_error import Orders, fit_armax


def switching(rng, rows, dwell=8):
    return np.cumprod(np.where(rng.random(rows) < 1 / dwell, -1.0, 1.0))


def lag_with_sensor_noise(rng, rows=800, delay=0):
    """y₊ = 0.9 y + 0.5 u(t - delay) + 2, from the middle of a longer run."""
    u = switching(rng, rows + 100)
    y = 20 + lfilter([0] * (delay + 1) + [0.5], [1, -0.9], u) + 0.5 * rng.normal(size=len(u))
    return np.column_stack([y, u])[100:]


def test_sensor_noise_biases_least_squares_but_not_the_fit():
    segments = [lag_with_sensor_noise(np.random.default_rng(seed)) for seed in range(3)]
    plain, fit = (fit_armax(segments, 0, Orders((1, 1), (0, 0), noise)) for noise in (0, 1))
    assert plain.theta[0] < 0.88
    assert [*fit.theta, *fit.C, fit.variance] == pytest.approx([0.9, 0.5, 1, -0.9, 0.25], abs=0.02)
    assert fit.constant / fit.A.sum() == pytest.approx(20, abs=0.05)
    assert len(fit.residuals) == 3 * 799
    assert fit.bic < plain.bic


def test_the_covariance_matches_the_scatter_of_repeated_fits():
    rng = np.random.default_rng(0)
    fits = [fit_armax([lag_with_sensor_noise(rng)], 0, Orders((1, 1), (0, 0), 1)) for _ in range(80)]
    stated = np.sqrt(np.mean([fit.covariance.diagonal()[:2] for fit in fits], axis=0))
    assert stated == pytest.approx(np.std([fit.theta for fit in fits], axis=0), rel=0.2)


@pytest.mark.parametrize("delay", [0, 7, 55])
def test_the_search_finds_the_dead_time(delay):
    best = search_orders([lag_with_sensor_noise(np.random.default_rng(delay), delay=delay)], 0, [1])[0]
    assert best.orders == Orders((1, 1), (0, delay), 1)


def test_an_unstable_plant_under_feedback_with_coloured_noise():
    rng = np.random.default_rng(0)
    pushes, dither = lfilter([1, 0.7], [1], 0.1 * rng.normal(size=1500)), switching(rng, 1500)
    y, rows = 0.0, []
    for push, added in zip(pushes, dither, strict=True):
        rows.append([y, added - y])
        y = 1.1 * y + 0.4 * rows[-1][1] + push
    best = search_orders([np.array(rows)], 0, [1])[0]
    assert [*best.theta, *best.C] == pytest.approx([1.1, 0.4, 1, 0.7], abs=0.04)


def test_each_input_has_its_own_dead_time_and_an_idle_one_is_dropped():
    rng = np.random.default_rng(1)
    u = np.array([switching(rng, 900) for _ in range(3)])
    y = lfilter([0, 0, 0, 1], [1, -0.8], u[0]) + lfilter([0] * 13 + [-0.5], [1, -0.8], u[1])
    best = search_orders([np.column_stack([y + 0.1 * rng.normal(size=900), *u])], 0, [1, 2, 3])[0]
    assert best.orders == Orders((1, 1, 1, 0), (0, 2, 12, 0), 1)


def test_a_long_log_is_cut_down_to_where_the_input_moves():
    values = np.zeros((200_000, 2))
    values[150_000:150_500, 1] = 1
    kept = np.vstack(liveliest([values], [1]))
    assert len(kept) <= MAX_ROWS
    assert kept[:, 1].sum() == 500
