"""Solves a storage's inequality for P, with no LMI solver.

With the multipliers fixed, the inequality is a game in which the held input, the errors and the plant's uncertainty
push V up. Each stage of it maps a form V to `H + Aᵀ V (I - G V)⁻¹ A`. Such maps compose, so doubling reaches the fixed
point quickly. Every array has one leading axis, over the games that are played at once.

A shortfall is zero where P exists. Elsewhere it is larger the sooner the game is lost, which guides a search.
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

    def applied(self, V: Matrix) -> Matrix:
        return self.H + transposed(self.A) @ V @ np.linalg.solve(np.eye(len(V)) - self.G @ V, self.A)


def transposed(M: Matrix) -> Matrix:
    return M.swapaxes(-1, -2)


def period(
    plants: PlantSet, h: int, epsilons: Matrix, pushes: Matrix | float = 0.0, cost: Matrix | float = 0.0
) -> tuple[Stage, Vector]:
    """The h steps of a held input, on `[x; u]`. `pushes` is added to each step's G, and `cost` to its H."""
    n, m, count, parts = plants.n, plants.m, len(epsilons), plants.uncertain_parts()
    step = np.tile(np.vstack([plants.Z, np.eye(m, n + m, n)]), (count, 1, 1))
    certain, shortfall = Stage(step, 0 * step + pushes, 0 * step + cost), np.zeros(count)
    if not parts:
        whole = certain
        for bit in f"{h:b}"[1:]:
            whole, shortfall = _join(whole, whole, shortfall, DOUBLINGS + 4)
            if bit == "1":
                whole, shortfall = _join(certain, whole, shortfall, DOUBLINGS + 4)
        return whole, shortfall
    epsilons = epsilons.reshape(count, h, len(parts)).swapaxes(0, 1)
    G = certain.G + np.tensordot(1 / epsilons, [np.pad(N @ N.T, (0, m)) for N, _ in parts], 1)
    H = certain.H + np.tensordot(epsilons, [W.T @ W for _, W in parts], 1)
    whole, *earlier = (Stage(step, *pair) for pair in zip(G, H, strict=True))
    for stage in earlier:
        whole, shortfall = _join(stage, whole, shortfall, DOUBLINGS + 4)
    return whole, shortfall


def at_worst(stage: Stage, kept: int, shortfall: Vector) -> tuple[Stage, Vector]:
    """The stage once its arguments after the first `kept` have taken their worst values. H must bound those."""
    A, G, H = stage
    free = H[:, kept:, kept:]
    size = np.sqrt(np.abs(np.diagonal(free, axis1=1, axis2=2))) + 1e-150
    size = size[:, :, None] * size[:, None, :]
    top = np.linalg.eigvalsh(free / size)[:, -1] / free.shape[1]
    shortfall = np.where((shortfall == 0) & (top > -1e-12), DOUBLINGS + 2 + top, shortfall)
    room = np.linalg.inv(np.where(shortfall[:, None, None] > 0, np.eye(free.shape[1]), -free / size)) / size
    pull, moved = room @ H[:, kept:, :kept], A[:, :, kept:]
    G, H = G + moved @ room @ transposed(moved), H[:, :kept, :kept] + H[:, :kept, kept:] @ pull
    return Stage(A[:, :, :kept] + moved @ pull, G, H), shortfall


def fixed_point(stage: Stage, shortfall: Vector) -> tuple[Matrix, Vector]:
    """The least V that the stage maps to itself."""
    for left in range(DOUBLINGS, 0, -1):
        stage, shortfall = _join(stage, stage, shortfall, left)
        if np.abs(stage.A).max() < 1e-7:
            break
    shortfall = np.where((shortfall == 0) & (np.abs(stage.A).max(axis=(1, 2)) >= 1e-7), 0.5, shortfall)
    return (stage.H + transposed(stage.H)) / 2, shortfall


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
