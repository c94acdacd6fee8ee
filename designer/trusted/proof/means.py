"""The event trigger's RMS error and mean cost under random noise, for as long as nothing is clamped.

Summing a storage's inequality with `a = 1` over the periods bounds the mean stage cost, since η is never negative.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from flint import arb, arb_mat

from designer.base.arrays import Matrix, Vector, symmetric
from designer.model.design import Design
from designer.model.periodic_lqr import periodic_lqr
from designer.model.storage import Storage
from designer.trusted.proof import balls
from designer.trusted.proof.closed_loop import ClosedLoop
from designer.trusted.proof.dissipation import charge, dissipates
from designer.trusted.proof.error_bounds import mean_errors
from designer.trusted.proof.rounding import require


@dataclass(frozen=True)
class CostBound:
    mean: float  # of the stage cost, in the long run
    # For a known model with no filter, a run's expected cost is at most `ratio` times the least that any controller
    # could have with exact readings at every step, plus `extra` for each step.
    ratio: float | None = None
    extra: float | None = None


def rms_error(design: Design, loop: ClosedLoop, storage: Storage) -> Vector:
    """For each reading's true value. It is infinite for one that the storage does not weigh."""
    weights, p = storage.weights, design.plant.outputs
    require(weights.shape == (p,) and (weights >= 0).all(), "the RMS error needs a weight for each reading")
    mean = _mean(
        design, loop, storage, "the RMS error", balls.matrix(np.diag(np.pad(weights, (0, design.n + design.m - p))))
    )
    return np.array([balls.float_above((mean / weight).sqrt()) if weight else np.inf for weight in weights.tolist()])


def mean_cost(design: Design, loop: ClosedLoop, storage: Storage) -> CostBound:
    require(storage.weights.shape == (1,) and storage.weights[0] > 0, "the mean cost needs one positive weight")
    weight, cost = arb(storage.weights[0]), balls.matrix(scipy.linalg.block_diag(design.Q, design.R))
    mean = _mean(design, loop, storage, "the mean cost", cost * weight) / weight
    least = _least_cost(design, cost) if design.plant.set.is_known and not design.filter else None
    if least is None:
        return CostBound(balls.float_above(mean))
    ratio = float(scipy.linalg.eigvalsh(storage.P, least)[-1] / storage.weights[0]) * (1 + 1e-6)
    if balls.cholesky(balls.matrix(least) * (weight * ratio) - balls.matrix(storage.P)) is None:
        return CostBound(balls.float_above(mean))
    pushes = mean_errors(design)[1].push.tolist()
    unavoidable = sum((arb(least[i, i]) * arb(size) ** 2 for i, size in enumerate(pushes)), arb(0))
    return CostBound(balls.float_above(mean), ratio, max(balls.float_above(mean - unavoidable * ratio), 0.0))


def _mean(design: Design, loop: ClosedLoop, storage: Storage, what: str, cost: arb_mat) -> arb:
    require(storage.a <= 1, f"{what} needs a storage that does not grow")
    errors, noise = mean_errors(design)
    return (
        dissipates(loop, storage, what, errors, cost, noise) + charge(loop, storage, errors) + design.floor
    ) / loop.h


def _least_cost(design: Design, cost: arb_mat) -> Matrix | None:
    """A P with `xᵀPx ≤ the stage cost + x₊ᵀP x₊` for every input, so that no controller costs less than `xᵀPx`."""
    plants = design.plant.set
    found = periodic_lqr(plants.A, plants.B, design.Q, design.R)
    if found is None:
        return None
    P, Z = symmetric(found[1]) * (1 - 1e-6), balls.matrix(plants.Z)
    slack = cost + Z.transpose() * balls.matrix(P) * Z - balls.matrix(np.pad(P, (0, plants.m)))
    return None if balls.cholesky(balls.matrix(P)) is None or balls.cholesky(slack) is None else P
