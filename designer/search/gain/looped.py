"""A law from the paper's Theorem 1, Theorem 2 or Remark 5, chosen for its guaranteed cost."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.linalg

from designer.base.arrays import Matrix, is_positive_definite, psd_factor, symmetric
from designer.model.law import Law
from designer.search.gain.backend import psd, solve
from designer.search.gain.lifted import LmiScalars
from designer.search.gain.looped_lmi import LOOK_AHEADS, LoopedLmi, epsilon_for, is_analysis
from designer.search.problem.frames import Coordinates, Problem

DESIGN_RUNGS = 4  # of the ladder of ε; the rest help only at the very edge of feasibility


def looped_design(problem: Problem, frame: Coordinates, settings: LmiScalars, *, keep_gain: bool) -> Law | None:
    """The law at the spec's ε, or else at the first ε that has one."""
    given = problem.spec.options.method_options.epsilon
    epsilons = [epsilon_for(rung, settings.h) for rung in LOOK_AHEADS[:DESIGN_RUNGS]] if given is None else [given]
    gain = np.linalg.solve(frame.D, frame.K @ frame.T) if keep_gain else None
    plants = problem.plants.in_coordinates(frame.T, frame.D)
    for epsilon in epsilons[: 1 if is_analysis(plants, gain) else None]:
        law = _solve(problem, frame, settings, LoopedLmi(plants, gain, settings.h, epsilon), keep_gain)
        if law is not None:
            return law
    return None


def _solve(problem: Problem, frame: Coordinates, settings: LmiScalars, lmi: LoopedLmi, keep_gain: bool) -> Law | None:
    n, m, h, margin = lmi.plants.n, lmi.plants.m, settings.h, settings.margin
    Omega, P = cp.Variable((n, n), symmetric=True), lmi.P
    a = settings.decay ** (2 * h)
    spare = margin * min(a, 1 - a)
    sigmas = (1 + margin) * np.diag([settings.sigma1, settings.sigma2])
    supply = cp.kron(np.diag([1 - a + spare, spare / 2]), P)
    supply += cp.kron(sigmas - (1 - margin) * np.array([[1, -1], [-1, 1]]), Omega)
    weights = scipy.linalg.block_diag(
        psd_factor(frame.T.T @ frame.Q @ frame.T).T, psd_factor(frame.D @ frame.R @ frame.D).T
    )
    lift = cp.bmat([[lmi.G, np.zeros((n, n))], [np.zeros((m, n)), lmi.Kc]])
    constraints = [*lmi.constraints(h, supply, weights @ lift * settings.decay**h), P >> 0]
    bound = cp.Variable()
    if lmi.analysis:
        constraints += [P << bound * np.eye(n), *_analysis_ranges(problem, frame, settings, lmi)]
        objective = -bound - (0.1 * cp.trace(P) + 1e-5 * cp.trace(Omega)) / n
    else:
        Y = lmi.G + lmi.G.T - P  # a lower bound on G P⁻¹ Gᵀ, the inverse of the Lyapunov matrix in x
        constraints += [Y >> bound * np.eye(n), *_design_ranges(problem, frame, settings, lmi, Y)]
        objective = bound + (0.1 * cp.trace(Y) - 1e-5 * cp.trace(Omega)) / n
    if not solve(cp.Problem(cp.Maximize(objective), constraints), problem.spec.options.solver):
        return None
    if bound.value < 1e-6 or not (is_positive_definite(P.value) and is_positive_definite(Omega.value)):
        return None
    T_inv = np.linalg.inv(frame.T)
    return Law(
        **{name: getattr(settings, name) for name in ("h", "sigma1", "sigma2", "theta", "lam", "decay")},
        K=frame.K if keep_gain else frame.D @ lmi.gain() @ T_inv,
        Omega=symmetric(T_inv.T @ lmi.in_x(Omega.value) @ T_inv),
        P=symmetric(T_inv.T @ lmi.in_x(P.value) @ T_inv),
        floor=problem.spec.options.floor,
        multipliers=lmi.multipliers(h),
    )


def _limits(problem: Problem, frame: Coordinates, settings: LmiScalars, lmi: LoopedLmi) -> tuple[Matrix, list[Any]]:
    """The direction of x0, and rows over z that must stay within ±1 on the level set through that unit vector."""
    spec, rows = problem.spec, []
    if problem.x0 is None or not problem.x0.any():
        return np.zeros(lmi.plants.n), []
    x0 = 1.02 * np.linalg.solve(frame.T, problem.x0)
    size = np.linalg.norm(x0)
    if spec.state_range is not None and "state" in settings.hold_x0:
        rows += [row[None] @ lmi.G for row in frame.T * size / spec.state_range[:, None] if row.any()]
    if spec.input_range is not None and "input" in settings.hold_x0:
        rows += [row[None] @ lmi.Kc for row in frame.D * size / spec.input_range[:, None]]
    return x0 / size, rows


def _analysis_ranges(problem: Problem, frame: Coordinates, settings: LmiScalars, lmi: LoopedLmi) -> list[Any]:
    x0, rows = _limits(problem, frame, settings, lmi)
    return [lmi.P >> (x0 @ lmi.P @ x0) * (row.T @ row) for row in rows]


def _design_ranges(problem: Problem, frame: Coordinates, settings: LmiScalars, lmi: LoopedLmi, Y: Any) -> list[Any]:
    x0, rows = _limits(problem, frame, settings, lmi)
    ell = cp.Variable((1, 1))
    within = [psd([[ell, row], [row.T, lmi.P]]) for row in rows]
    return within and [*within, Y >> ell[0, 0] * np.outer(x0, x0)]
