"""Condition (C) for a law whose trigger weighs the input's error: a quick test by frequency, and then its P."""

import math
from dataclasses import replace

import numpy as np
import scipy.linalg
import scipy.optimize

from designer.base.arrays import Matrix, Vector, psd_factor, spectral_radius
from designer.base.errors import VerificationError
from designer.model.law import Law
from designer.model.plant_set import PlantSet
from designer.search.problem.game import Stage, fixed_point
from designer.search.problem.loop_game import LoopGame
from designer.trusted.proof.closed_loop import ClosedLoop, closed_loop

FREQUENCIES = 120
REGION_WEIGHTS = 4.0 ** -np.arange(14)


def _periodic(loop: ClosedLoop) -> Matrix:
    """The next z on the centre of the plant set, from ξ."""
    n, m = loop.plants.n, loop.plants.m
    return np.vstack([loop.plants.Z @ loop.onward[: n + m], loop.onward[n + m :]])


def loop_gain(plants: PlantSet, law: Law, delay: int, decay: float = 1.0) -> tuple[float, Vector]:
    """The peak gain that must be below 1 for (C) to hold at that decay, and the multipliers that make it least.

    It goes from the input's error and each uncertain part's output, to the trigger's credit and each part's input.
    The law's h is 1. Its own P, decay and multipliers play no part.
    """
    assert law.S is not None and law.h == 1
    loop, parts, n, m = closed_loop(plants, law, delay), plants.uncertain_parts(), plants.n, plants.m
    z, c, after = loop.columns["z"], loop.columns["c"], _periodic(loop) / decay
    poles = np.linalg.eigvals(after[:, z])
    if not np.abs(poles).max() < 1:
        return math.inf, np.ones(len(parts))
    error = np.linalg.inv(psd_factor(law.S)).T
    into = [after[:, c] @ error, *(np.pad(N, ((0, len(z) - n), (0, 0))) / decay for N, _ in parts)]
    out = [psd_factor(law.sigma1 * law.Omega).T @ loop.seen[:-m], *(W @ loop.onward[: n + m] for _, W in parts)]
    B, C = np.hstack(into), np.vstack(out)
    angles = np.concatenate(
        [[0], np.geomspace(0.1 * (1 - np.abs(poles).max()), np.pi, FREQUENCIES), np.angle(poles[poles.imag > 0])]
    )
    response = C[:, z] @ np.linalg.solve(np.exp(1j * angles)[:, None, None] * np.eye(len(z)) - after[:, z], B[None])
    response[:, :, :m] += C[:, c] @ error
    rows, columns = (
        np.repeat(np.arange(len(sizes)), sizes) for sizes in ([len(M) for M in out], [M.shape[1] for M in into])
    )

    def peak(logarithms: Vector) -> float:
        scales = np.exp(np.append(0, logarithms))
        return float(np.linalg.norm(response * scales[rows, None] / scales[columns], 2, axis=(1, 2)).max())

    if not parts:
        return peak(np.zeros(0)), np.zeros(0)
    sizes = np.abs(response).max(axis=0) + 1e-100
    start = np.array(
        [
            np.log(sizes[rows == 0][:, columns == k].max() / sizes[rows == k][:, :m].max()) / 2
            for k in range(1, len(into))
        ]
    )
    simplex = start + np.eye(len(parts) + 1, len(parts), -1)
    options = {"initial_simplex": simplex, "xatol": 0.03, "fatol": 1e-3, "maxfev": 30 * len(parts)}
    best = scipy.optimize.minimize(peak, start, method="Nelder-Mead", options=options)
    return float(best.fun), np.exp(2 * best.x)


def with_condition(plants: PlantSet, law: Law, delay: int, room: dict[str, Vector], decay: float | None = None) -> Law:
    """The law with a decay, multipliers and P that meet (C). `zᵀPz ≤ 1` is as large as the rooms allow, up to scale."""
    loop = closed_loop(plants, law, delay)
    A = _periodic(loop)
    slowest = max(spectral_radius(A[:, : loop.size]), math.sqrt(1 - law.lam) * (1 + 1e-15))
    steady, multipliers = loop_gain(plants, law, delay)
    if not steady < 1:
        raise VerificationError("condition (C) has no solution for the rounded filter and trigger")
    rates = [decay] if decay else [1 - (1 - slowest) * share for share in (0.97, 0.85, 0.7, 0.5, 0.3, 0.15, 0.05, 0.01)]
    rows = np.vstack([loop.clamped[name][:, : loop.size] / sizes[:, None] for name, sizes in room.items()])
    game = LoopGame(loop, _reach(loop, A, law))
    for rate in rates:
        gain, multipliers = loop_gain(plants, law, delay, rate)
        if gain < (1 if rate == rates[-1] else (1 + steady) / 2):
            P = _widest(game, rows, multipliers, rate**2)
            if P is not None:
                return replace(law, P=P, decay=rate, multipliers=multipliers)
    raise VerificationError("condition (C) has no solution at that decay")


def _reach(loop: ClosedLoop, after: Matrix, law: Law) -> Vector:
    """How far the input's error moves each entry of z, when the plant and the filter each feel it alone too."""
    assert law.S is not None
    n, error = loop.plants.n, np.linalg.inv(psd_factor(law.S)).T
    pushes = np.hstack(
        [after[:, loop.columns["c"]] @ error, np.pad(loop.plants.B @ error, ((0, loop.size - n), (0, 0)))]
    )
    spread, power = pushes @ pushes.T, after[:, : loop.size]
    for _ in range(24):
        spread, power = spread + power @ spread @ power.T, power @ power
    reach = np.sqrt(np.diag(spread))
    return np.where(reach > 0, reach, reach.max())


def _widest(game: LoopGame, rows: Matrix, multipliers: Vector, a: float) -> Matrix | None:
    """The least P with as much of `|rows z|²` added to the condition as it can bear, less a step for safety."""
    (A, G, H), shortfall = game.stage(np.ones((1, 0)), multipliers[None])
    rows, count, a = rows * game.scale, len(REGION_WEIGHTS), a - 1e-3 * (1 - a)
    added = (rows.T @ rows / np.linalg.norm(rows, 2) ** 2 + 1e-4 * np.eye(len(game.scale))) * REGION_WEIGHTS[
        :, None, None
    ]
    stage = Stage(np.repeat(A / math.sqrt(a), count, axis=0), np.repeat(G, count, axis=0), (H + added) / a)
    with np.errstate(all="ignore"):
        P, shortfall = fixed_point(stage, np.repeat(shortfall, count))
    won = np.flatnonzero(shortfall == 0)
    return game.in_units(P[won[:2][-1]]) if len(won) else None
