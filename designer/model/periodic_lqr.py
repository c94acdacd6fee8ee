"""The baseline for every trigger: the best linear control that sends once every k steps."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from designer.base.arrays import Matrix, Vector, symmetric
from designer.base.riccati import solve_riccati
from designer.model import plant_set
from designer.model.simulation import Simulation


def held_cost(A: Matrix, B: Matrix, Q: Matrix, R: Matrix, period: int) -> Matrix:
    """The sum of `xᵀQx + uᵀRu` over one period of a held input, as a form in the `[x; u]` at its start."""
    n, m = B.shape
    step, stage = np.block([[A, B], [np.zeros((m, n)), np.eye(m)]]), scipy.linalg.block_diag(Q, R)
    total = np.zeros_like(stage)
    for _ in range(period):
        total = stage + step.T @ total @ step
    return symmetric(total)


def periodic_lqr(A: Matrix, B: Matrix, Q: Matrix, R: Matrix, period: int = 1) -> tuple[Matrix, Matrix] | None:
    """The best K for `u = K x` held that long, and P with the cost `xᵀPx`. None if there is no such gain."""
    n = len(A)
    with np.errstate(all="ignore"):
        A_k, B_k = plant_set.hold(A, B, period)
        W = held_cost(A, B, Q, R, period)
        # A mode on the unit circle that Q does not see has no stabilising solution, only this limit of them.
        for unseen in (0.0, 1e-10):
            try:
                state = W[:n, :n] + unseen * (np.trace(W) / n) * np.eye(n)
                P = solve_riccati(A_k, B_k, state, W[n:, n:], W[:n, n:])
                return -np.linalg.solve(W[n:, n:] + B_k.T @ P @ B_k, B_k.T @ P @ A_k + W[n:, :n]), P
            except (np.linalg.LinAlgError, ValueError):
                continue
    return None


def periodic_costs(
    scenario: Simulation, Q: Matrix, R: Matrix, periods: Sequence[int], seed: int | None = None, *, hold: str = "zero"
) -> Vector:
    """The cost of the best gain for each period, on one run of a scenario that has its x0 and steps.

    These gains know the scenario's plant and read its whole state, with its sensor noise. Q weighs that state.
    The cost is infinite for a period at which no gain is found. With the model hold, the actuator runs that very plant
    between messages, and the best gain is every-step LQR's.
    """
    assert scenario.x0 is not None and scenario.steps is not None
    A, B, every = scenario.A, scenario.B, np.array(periods)[:, None]
    follows = hold == "model"
    solutions = [periodic_lqr(A, B, Q, R)] * len(periods) if follows else [periodic_lqr(A, B, Q, R, k) for k in periods]
    gains = np.array([np.full(B.T.shape, np.nan) if found is None else found[0] for found in solutions])
    x, u = np.tile(scenario.x0, (len(periods), 1)), np.zeros((len(periods), B.shape[1]))
    held = np.zeros_like(x)
    costs, start = np.zeros(len(periods)), 0
    with np.errstate(all="ignore"):
        for noise, kicks in scenario.signals(scenario.steps, scenario.seed if seed is None else seed):
            due = np.arange(start, start + len(noise))[:, None, None] % every == 0
            states, inputs = np.empty((len(noise), *x.shape)), np.empty((len(noise), *u.shape))
            for t, error in enumerate(noise @ np.linalg.pinv(scenario.C).T):
                states[t] = x
                held = np.where(due[t], x + error, held @ A.T + u @ B.T if follows else held)
                inputs[t] = u = (gains @ held[:, :, None])[:, :, 0]
                x = x @ A.T + u @ B.T + kicks[t]
            costs += (states @ Q * states).sum(axis=(0, 2)) + (inputs @ R * inputs).sum(axis=(0, 2))
            start += len(noise)
    return np.where(np.isfinite(costs), costs, np.inf)


def periods_up_to(longest: int) -> list[int]:
    """Every period to 32, then steps of 6%."""
    periods = [1]
    while periods[-1] < longest:
        periods.append(min(max(periods[-1] + 1, math.floor(periods[-1] * 1.06)), longest))
    return periods


def periodic_transmissions(steps: int, period: int) -> int:
    """Counts the one at step 0."""
    return -(-steps // period)
