"""Solves condition (C) for P, for many laws at once and with no LMI solver.

With K, Ω, σ and the multipliers fixed, (C) is a game in which x̂ and the plant's uncertainty push V up. Each stage
of it maps a form V to `H + Aᵀ V (I - G V)⁻¹ A`. Such maps compose, so doubling reaches the fixed point quickly.
Every array has one leading axis, over the laws.
"""

from typing import NamedTuple

import numpy as np

from designer.base.arrays import Matrix, Vector
from designer.model.plant_set import PlantSet

DOUBLINGS = 26


class Stage(NamedTuple):
    A: Matrix
    G: Matrix
    H: Matrix


def least_P(plants: PlantSet, h: int, K: Matrix, rho: Matrix, a: Vector, multipliers: Matrix) -> tuple[Matrix, Vector]:
    """The least P with `x₊ᵀPx₊ - a xᵀPx + ρ ≤ 0`, for ρ as a form in `[x; x̂]`, and the shortfall.

    The shortfall is zero where P exists. Elsewhere it is larger the sooner the game is lost, which guides a search.
    """
    n = plants.n
    period, shortfall = _period(plants, h, multipliers)
    J = np.zeros((len(K), n + plants.m, 2 * n))
    J[:, :n, :n], J[:, n:, n:] = np.eye(n), K
    flow, S = period.A[:, :n] @ J, J.swapaxes(1, 2) @ period.H @ J + rho
    # The worst x̂ is `pull · x`, and exists only if S is negative definite in x̂.
    top = np.linalg.eigvalsh(S[:, n:, n:])[:, -1] / np.linalg.norm(S[:, n:, n:], axis=(1, 2))
    shortfall = np.where((shortfall == 0) & (top > -1e-12), DOUBLINGS + 2 + top, shortfall)
    room = np.linalg.inv(np.where(shortfall[:, None, None] > 0, np.eye(n), -S[:, n:, n:]))
    pull, held, scale = room @ S[:, n:, :n], flow[:, :, n:], a[:, None, None]
    stage = Stage(
        (flow[:, :, :n] + held @ pull) / np.sqrt(scale),
        period.G[:, :n, :n] + held @ room @ held.swapaxes(1, 2),
        (S[:, :n, :n] + S[:, :n, n:] @ pull) / scale,
    )
    for left in range(DOUBLINGS, 0, -1):
        stage, shortfall = _join(stage, stage, shortfall, left)
        if np.abs(stage.A).max() < 1e-7:
            break
    shortfall = np.where((shortfall == 0) & (np.abs(stage.A).max(axis=(1, 2)) >= 1e-7), 0.5, shortfall)
    return (stage.H + stage.H.swapaxes(1, 2)) / 2, shortfall


def _period(plants: PlantSet, h: int, multipliers: Matrix) -> tuple[Stage, Vector]:
    """The h steps of a held input, on `[x; u]`."""
    n, m, count = plants.n, plants.m, len(multipliers)
    step = np.tile(np.vstack([plants.Z, np.eye(m, n + m, n)]), (count, 1, 1))
    shortfall = np.zeros(count)
    if plants.is_known:
        return Stage(np.linalg.matrix_power(step, h), 0 * step, 0 * step), shortfall
    R, reach = np.pad(plants.R, (0, m)), np.linalg.inv(plants.Q)
    period, *earlier = (Stage(step, R / epsilon, reach * epsilon) for epsilon in multipliers.T[:, :, None, None])
    for stage in earlier:
        period, shortfall = _join(stage, period, shortfall, DOUBLINGS + 4)
    return period, shortfall


def _join(first: Stage, then: Stage, shortfall: Vector, grade: float) -> tuple[Stage, Vector]:
    """Two stages as one. A law that loses the game here gets `grade` and more as its shortfall, and a zero stage."""
    loop = first.G @ then.H
    gain = np.abs(np.linalg.eigvals(loop)).max(axis=1)
    gain = np.maximum(gain, np.abs(first.A).max(axis=(1, 2)) / 1e12)
    shortfall = np.where((shortfall == 0) & (gain > 1 - 1e-9), grade + 1 - 1 / np.maximum(gain, 1), shortfall)
    alive = (shortfall == 0)[:, None, None]
    boost = np.linalg.inv(np.eye(loop.shape[1]) - loop * alive)
    A = then.A @ boost @ first.A
    G = then.G + then.A @ boost @ first.G @ then.A.swapaxes(1, 2)
    H = first.H + first.A.swapaxes(1, 2) @ then.H @ boost @ first.A
    return Stage(A * alive, G * alive, H * alive), shortfall
