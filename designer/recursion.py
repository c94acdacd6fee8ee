"""Chooses multipliers for the backward recursion, in float64. `ball_recursion` is what checks them."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from designer.arrays import Matrix, Vector, psd_factor, symmetric
from designer.law import Law
from designer.plant_set import PlantSet

CAUTIONS = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0)


@dataclass(frozen=True, eq=False)
class Recursion:
    forms: list[Matrix]  # V_1, V_2, …; fewer than asked if they overflow
    multipliers: Vector


def carry_back(plants: PlantSet, gain: Matrix, V: Matrix, spread: Matrix, steps: int, caution: float) -> Recursion:
    """Each ε is `caution` times the one that adds least to the form, on starts distributed as `spread · noise`."""
    n, k = plants.n, gain.shape[1]
    J = scipy.linalg.block_diag(np.eye(n), gain)
    F = np.vstack([plants.Z @ J, np.eye(k, n + k, n)])
    root, W = plants.factors()
    N, WJ = np.vstack([root, np.zeros((k, n))]), W @ J
    forms, multipliers = [], []
    for _ in range(steps):
        extra = np.zeros_like(V)
        if not plants.is_known:
            VN = V @ N
            corner = symmetric(N.T @ VN)
            values = np.linalg.eigvalsh(corner)
            balance = np.linalg.norm(VN.T @ F @ spread) / np.linalg.norm(WJ @ spread)
            epsilon = max(values[-1], 0) + 1e-3 * np.abs(values).max() + caution * balance + 1e-150
            V, extra = V + VN @ np.linalg.solve(epsilon * np.eye(n) - corner, VN.T), epsilon * WJ.T @ WJ
            multipliers.append(epsilon)
        V = symmetric(F.T @ V @ F + extra)
        if not np.abs(spread.T @ V @ spread).max() < 1e30:
            break
        forms.append(V)
    return Recursion(forms, np.array(multipliers[: len(forms)]))


def _cautions(plants: PlantSet) -> tuple[float, ...]:
    return (1.0,) if plants.is_known else CAUTIONS


def rho_bounds(plants: PlantSet, law: Law, count: int) -> tuple[list[Matrix], Vector]:
    """Up to `count` matrices `M_s` for s = h, 2h, …, and the multipliers that gave the longest sleeps."""
    n = plants.n
    root = psd_factor(np.linalg.inv(law.P))
    spread = np.block([[root, root / 2], [root, np.zeros((n, n))]])
    starts = root @ np.random.default_rng(0).standard_normal((n, 200))
    both = np.vstack([np.eye(n)] * 2)
    candidates = []
    for caution in _cautions(plants):
        run = carry_back(plants, law.K, -law.rho_matrix(), spread, count * law.h, caution)
        bounds = [-both.T @ V @ both for V in run.forms[law.h - 1 :: law.h]]
        values = np.reshape([np.einsum("ik,ij,jk->k", starts, M, starts) for M in bounds], (-1, starts.shape[1]))
        # Running sums stand in for η, so the bounds just past the first negative one count too.
        score = np.cumprod(values >= 0, axis=0).sum() + np.cumprod(np.cumsum(values, axis=0) >= 0, axis=0).sum()
        candidates.append((score, -abs(np.log(caution)), bounds, run.multipliers))
    return max(candidates, key=lambda candidate: candidate[:2])[2:]


def error_growth(plants: PlantSet, law: Law, errors: Vector, steps: int) -> Recursion:
    """Bounds on `xᵀPx` up to `steps` on, kept small for starts `[x; u]` of the size of `errors`."""
    start, spread = np.pad(law.P, (0, plants.m)), np.diag(errors)
    runs = [carry_back(plants, np.eye(plants.m), start, spread, steps, caution) for caution in _cautions(plants)]
    return max(runs, key=lambda run: (len(run.forms), -sum(np.log1p(errors @ np.abs(G) @ errors) for G in run.forms)))
