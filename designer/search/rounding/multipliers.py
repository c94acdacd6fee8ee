"""Chooses multipliers for the backward recursion, in float64. `proof.recursion` is what checks them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from designer.base.arrays import Matrix, Vector, psd_factor
from designer.model.law import Law
from designer.model.plant_set import PlantSet

CAUTIONS = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0)


@dataclass(frozen=True, eq=False)
class Recursion:
    forms: list[Matrix]  # V_1, V_2, …; fewer than asked if they overflow
    multipliers: Vector


def _carry_each(
    plants: PlantSet,
    gain: Matrix,
    V: Matrix,
    spread: Matrix,
    steps: int,
    cautions: Sequence[float],
    held: Matrix | None = None,
) -> list[Recursion]:
    """One recursion for each caution. The gain, V and the spread are shared, or are stacked with one for each.

    `held` is how the actuator's state moves in a step, if it does.

    Each ε is `caution` times the one that adds least to the form, on starts distributed as `spread · noise`.
    """
    n, k, count = plants.n, gain.shape[-1], len(cautions)
    J = np.zeros((count, n + plants.m, n + k))
    J[:, :n, :n], J[:, n:, n:] = np.eye(n), gain
    F = np.concatenate([plants.Z @ J, np.tile(np.eye(k, n + k, n), (count, 1, 1))], axis=1)
    if held is not None:
        F[:, n:, n:] = held
    root, W = plants.factors()
    N, WJ, V = np.vstack([root, np.zeros((k, n))]), W @ J, V + np.zeros_like(F)
    reach, moved = _t(WJ) @ WJ, F @ spread
    weights = np.array(cautions) / np.linalg.norm(WJ @ spread, axis=(1, 2))
    forms, multipliers = np.empty((count, steps, n + k, n + k)), np.empty((count, 0 if plants.is_known else steps))
    lengths, going = np.zeros(count, int), np.ones(count, bool)
    for step in range(steps):
        if plants.is_known:
            V = _t(F) @ V @ F
        else:
            VN = V @ N
            corner = N.T @ VN
            values = np.linalg.eigvalsh(corner)
            balance = weights * np.linalg.norm(_t(VN) @ moved, axis=(1, 2))
            multipliers[:, step] = np.maximum(values[:, -1], 0) + 1e-3 * np.abs(values).max(axis=1) + balance + 1e-150
            epsilon = multipliers[:, step, None, None]
            V = _t(F) @ (V + VN @ np.linalg.solve(epsilon * np.eye(n) - corner, _t(VN))) @ F + epsilon * reach
        going &= np.abs(_t(spread) @ V @ spread).max(axis=(1, 2)) < 1e30
        if not going.any():
            break
        lengths += going
        forms[:, step] = V = np.where(going[:, None, None], (V + _t(V)) / 2, 0)
    return [Recursion(list(forms[i, :length]), multipliers[i, :length]) for i, length in enumerate(lengths)]


def _t(M: Matrix) -> Matrix:
    return M.swapaxes(-1, -2)


def _cautions(plants: PlantSet) -> tuple[float, ...]:
    return (1.0,) if plants.is_known else CAUTIONS


def propose_by_recursion(plants: PlantSet, law: Law, count: int) -> tuple[list[Matrix], Vector]:
    """Up to `count` matrices `M_s` for s = h, 2h, …, and the multipliers that gave the longest sleeps."""
    n = plants.n
    root = psd_factor(np.linalg.inv(law.P))
    starts = root @ np.random.default_rng(0).standard_normal((n, 200))
    cautions, candidates = _cautions(plants), []
    runs = _carry_each(plants, law.K, -law.rho_matrix(), _spread(law), count * law.h, cautions, _model_step(law))
    for caution, run in zip(cautions, runs, strict=True):
        bounds = list(_bounds(run, n, law.h))
        values = np.reshape([np.einsum("ik,ij,jk->k", starts, M, starts) for M in bounds], (-1, starts.shape[1]))
        # Running sums stand in for η, so the bounds just past the first negative one count too.
        score = np.cumprod(values >= 0, axis=0).sum() + np.cumprod(np.cumsum(values, axis=0) >= 0, axis=0).sum()
        candidates.append((score, -abs(np.log(caution)), bounds, run.multipliers))
    return max(candidates, key=lambda candidate: candidate[:2])[2:]


def stacked_rho_bounds(plants: PlantSet, laws: Sequence[Law], count: int) -> Matrix:
    """Laws × count matrices `M_s`, for laws of one h and at one caution. Those that overflow are hugely negative."""
    n, h = plants.n, laws[0].h
    K, V, spread = map(np.array, zip(*((law.K, -law.rho_matrix(), _spread(law)) for law in laws), strict=True))
    held = None if laws[0].hold_model is None else np.array([_model_step(law) for law in laws])
    stack = np.tile(-1e100 * np.eye(n), (len(laws), count, 1, 1))
    for row, run in zip(stack, _carry_each(plants, K, V, spread, count * h, [1.0] * len(laws), held), strict=True):
        row[: len(run.forms) // h] = _bounds(run, n, h)
    return stack


def _model_step(law: Law) -> Matrix | None:
    n = len(law.P)
    return None if law.hold_model is None else np.eye(n) + law.hold_model @ np.vstack([np.eye(n), law.K])


def _spread(law: Law) -> Matrix:
    return np.kron([[1, 0.5], [1, 0]], psd_factor(np.linalg.inv(law.P)))


def _bounds(run: Recursion, n: int, h: int) -> Matrix:
    """At each sampling instant, for `x̂ = x` at the start."""
    return -np.reshape(run.forms[h - 1 :: h], (-1, 2, n, 2, n)).sum(axis=(1, 3))


def error_growth(plants: PlantSet, law: Law, errors: Vector, steps: int) -> Recursion:
    """Bounds on `xᵀPx` up to `steps` on, kept small for starts `[x; u]` of the size of `errors`."""
    start, spread = np.pad(law.P, (0, plants.m)), np.diag(errors)
    runs = _carry_each(plants, np.eye(plants.m), start, spread, steps, _cautions(plants))
    return max(runs, key=lambda run: (len(run.forms), -sum(np.log1p(errors @ np.abs(G) @ errors) for G in run.forms)))
