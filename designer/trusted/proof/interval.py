"""Proves, in ball arithmetic, that one gain and one Lyapunov matrix serve every sampling interval up to some h̄."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from flint import arb, arb_mat

from designer.base.arrays import Matrix, Vector
from designer.base.errors import VerificationError
from designer.model.plant_set import PlantSet
from designer.trusted.proof import balls
from designer.trusted.proof.recursion import lyapunov_forms, rho_form


@dataclass(frozen=True, eq=False)
class IntervalLaw:
    """A claim that condition (C) holds at each h up to `longest`, with the trigger matrix `Omega · h / longest`."""

    longest: int
    K: Matrix
    P: Matrix
    Omega: Matrix | None  # None for periodic sampling, where the held state is the sample itself
    sigma1: float
    sigma2: float
    multipliers: Vector  # of the backward recursion, last step first; empty for a known model


def proved_decay(plants: PlantSet, law: IntervalLaw) -> float:
    """The contraction per step that the claim has for every plant in the set. Raises unless it is below 1."""
    n, m = plants.n, plants.m
    with balls.precision(law.longest):
        balls.require_positive_definite(balls.matrix(law.P), "P is not positive definite")
        if law.Omega is None:
            J, rho = balls.matrix(np.vstack([np.eye(n), law.K])), arb_mat(n, n)
        else:
            balls.require_positive_definite(balls.matrix(law.Omega), "Omega is not positive definite")
            J = balls.matrix(np.block([[np.eye(n), np.zeros((n, n))], [np.zeros((m, n)), law.K]]))
            rho = rho_form(law.Omega, law.sigma1, law.sigma2) / law.longest
        forms = lyapunov_forms(plants, law.P, law.multipliers, law.longest, "condition (C)")
        ends = {h: J.transpose() * forms[h] * J + rho * h for h in range(1, law.longest + 1)}
        decay = max(_least_a(end, law.P) ** (1 / (2 * h)) for h, end in ends.items())
        decay += 1e-4 * abs(1 - decay)  # makes the inequalities strict
        if not decay < 1:
            raise VerificationError("V does not fall over every interval")
        start = balls.matrix(np.pad(law.P, (0, rho.nrows() - n)))
        for h, end in ends.items():
            balls.require_positive_definite(start * arb(decay) ** (2 * h) - end, f"condition (C) fails at h = {h}")
    return decay


def _least_a(end: arb_mat, P: Matrix) -> float:
    """A float64 estimate of the least a with `end ⪯ a · diag(P, 0)`."""
    M, n = np.array(end.tolist(), dtype=float), len(P)
    try:
        with np.errstate(all="ignore"):
            worst = M[:n, :n] - M[:n, n:] @ np.linalg.solve(M[n:, n:], M[n:, :n])
            return max(float(scipy.linalg.eigvalsh(worst, P)[-1]), 0.0)
    except (np.linalg.LinAlgError, ValueError):
        return np.inf
