"""Condition (C) as linear matrix inequalities in `Y = P⁻¹`, `K_c = K Y` and `Ω_z = Y Ω Y`."""

from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.linalg

from designer.base.arrays import is_positive_definite, psd_factor, symmetric
from designer.model.law import Law
from designer.model.plant_set import PlantSet, hold
from designer.search.gain.backend import balanced_factors, psd, solve
from designer.search.problem.frames import Coordinates, Problem

FAST = 0.1  # contraction of V in a period


@dataclass(frozen=True)
class LmiScalars:
    """The scalars that are fixed for one solve."""

    h: int
    sigma1: float
    sigma2: float
    theta: float
    lam: float
    decay: float
    margin: float = 0.01  # relative room left for rounding K and Ω
    hold_x0: tuple[str, ...] = ("state", "input")  # the ranges that the ellipsoid through x0 must respect
    from_x0: bool = False  # minimise the guaranteed cost from x0, not from the worst start


def carry_forward(plants: PlantSet, X: Any, h: int) -> tuple[list[Any], Any, list[cp.Constraint]]:
    """Ellipsoids `X_1 … X_h` on `[x; u]` that hold every plant's image of X, their multipliers, and the constraints."""
    n, m = plants.n, plants.m
    N, W, _ = balanced_factors(plants)
    Phi = np.vstack([plants.Z, np.eye(m, n + m, n)])
    R = np.pad(N @ N.T, (0, m))
    epsilon = cp.Variable(h, nonneg=True)
    shapes, constraints = [], []
    for i in range(h):
        shapes.append(cp.Variable((n + m, n + m), symmetric=True))
        cross = Phi @ X @ W.T
        room = epsilon[i] * np.eye(n + m) - W @ X @ W.T
        constraints.append(psd([[shapes[i] - Phi @ X @ Phi.T - epsilon[i] * R, cross], [cross.T, room]]))
        X = shapes[i]
    return shapes, epsilon, constraints


@dataclass(frozen=True, eq=False)
class Unknowns:
    """In the frame's coordinates."""

    Y: Any
    Kc: Any
    keep_gain: bool

    @staticmethod
    def of(frame: Coordinates, *, keep_gain: bool) -> "Unknowns":
        Y = cp.Variable(frame.T.shape, symmetric=True)
        Kc = np.linalg.solve(frame.D, frame.K @ frame.T) @ Y if keep_gain else cp.Variable(frame.K.shape)
        return Unknowns(Y, Kc, keep_gain)


def lifted_design(problem: Problem, frame: Coordinates, settings: LmiScalars, *, keep_gain: bool) -> Law | None:
    """The law with the paper's trigger that has the least guaranteed cost."""
    (m, n), margin, unknowns = frame.K.shape, settings.margin, Unknowns.of(frame, keep_gain=keep_gain)
    Y, Omega = unknowns.Y, cp.Variable((n, n), symmetric=True)
    a = settings.decay ** (2 * settings.h)
    spare, error = margin * min(a, 1 - a) * Y, (1 - margin) * Omega
    sigma1, sigma2 = (1 + margin) * settings.sigma1, (1 + margin) * settings.sigma2
    M = cp.bmat([[a * Y - spare + error - sigma1 * Omega, -error], [-error, error - sigma2 * Omega - spare / 2]])
    lift = cp.bmat([[Y, np.zeros((n, n))], [np.zeros((m, n)), unknowns.Kc]])
    if a < FAST:
        # Ω is then huge beside a Y. In x and the error x̂ - x, each scaled, it no longer has to cancel.
        split = np.kron([[a**-0.5, 0], [a**-0.5, a**0.5]], np.eye(n))
        M, lift = split.T @ M @ split, lift @ split
    finite = -1e-5 * min(a / FAST, 1) * cp.trace(Omega) / n  # where nothing else keeps Ω so, as when σ1 = σ2 = 0
    law = least_cost_law(problem, frame, settings, unknowns, M, [lift], finite, [])
    if law is None or not is_positive_definite(Omega.value):
        return None
    root = np.linalg.solve(Y.value, np.linalg.inv(frame.T))
    return replace(law, Omega=symmetric(root.T @ Omega.value @ root))


def least_cost_law(
    problem: Problem,
    frame: Coordinates,
    settings: LmiScalars,
    unknowns: Unknowns,
    M: Any,
    lifts: list[Any],
    bonus: Any,
    constraints: list[cp.Constraint],
) -> Law | None:
    """Solves `x₊ᵀPx₊ + stage costs ≤ M`, for either trigger. The costs also make (C) strict. Ω is left at zero.

    Each of `lifts` maps M's arguments to an `[x; u]` whose stage cost is added, and the plant starts from the first.
    `bonus` is added to what is maximised.
    """
    T, D, h, Y, Kc = frame.T, frame.D, settings.h, unknowns.Y, unknowns.Kc
    plants = problem.plants.in_coordinates(T, D)
    n, m = plants.n, plants.m
    cost = scipy.linalg.block_diag(psd_factor(T.T @ frame.Q @ T).T, psd_factor(D @ frame.R @ D).T)
    stage = cp.vstack([cost @ lift for lift in lifts]) * min(1.0, settings.decay**h)
    if plants.is_known:
        outer, image, epsilon = Y, np.hstack(hold(plants.A, plants.B, h)) @ lifts[0], None
    else:
        outer, image = cp.Variable((n + m, n + m), symmetric=True), lifts[0]
        shapes, epsilon, carried = carry_forward(plants, outer, h)
        constraints = [*constraints, *carried, psd([[Y - shapes[-1][:n, :n]]])]
    gap, least = np.zeros((outer.shape[0], stage.shape[0])), cp.Variable()
    whole = psd([[outer, image, gap], [image.T, M, stage.T], [gap.T, stage, np.eye(stage.shape[0])]])
    constraints = [*constraints, whole, Y >> least * np.eye(n), *_range_constraints(problem, frame, settings, Y, Kc)]
    objective = least + 0.1 * cp.trace(Y) / n + bonus
    if settings.from_x0 and problem.x0 is not None and problem.x0.any():
        start, along = np.linalg.solve(T, problem.x0), cp.Variable()
        constraints.append(Y >> along * np.outer(start, start) / (start @ start))
        objective = along + 0.05 * objective
    if not solve(cp.Problem(cp.Maximize(objective), constraints), problem.spec.options.solver, rough=n > 4):
        return None
    if least.value < 1e-6 or not is_positive_definite(Y.value):
        return None
    multipliers = np.zeros(0)
    if epsilon is not None:
        multipliers = balanced_factors(plants)[2] ** 2 / np.maximum(epsilon.value[::-1], 1e-100)
    P, T_inv = np.linalg.inv(Y.value), np.linalg.inv(T)
    return Law(
        h=h,
        K=frame.K if unknowns.keep_gain else D @ Kc.value @ P @ T_inv,
        Omega=np.zeros((n, n)),
        P=symmetric(T_inv.T @ P @ T_inv),
        sigma1=settings.sigma1,
        sigma2=settings.sigma2,
        theta=settings.theta,
        lam=settings.lam,
        decay=settings.decay,
        floor=problem.spec.options.floor,
        multipliers=multipliers,
    )


def _range_constraints(problem: Problem, frame: Coordinates, settings: LmiScalars, Y: Any, Kc: Any) -> list[Any]:
    """Some level set `xᵀ Y⁻¹ x ≤ 1/ℓ` holds x0, with room to spare, and lies within the given ranges."""
    spec = problem.spec
    if problem.x0 is None or not problem.x0.any():
        return []
    x0 = 1.02 * np.linalg.solve(frame.T, problem.x0)
    size = np.linalg.norm(x0)
    ell = cp.Variable(nonneg=True)
    constraints = []
    if spec.state_range is not None and "state" in settings.hold_x0:
        rows = frame.T * size / spec.state_range[:, None]
        constraints += [row @ Y @ row <= ell for row in rows if row.any()]
    if spec.input_range is not None and "input" in settings.hold_x0:
        for j, weight in enumerate(np.diag(frame.D) * size / spec.input_range):
            row = weight * Kc[j : j + 1]
            constraints.append(psd([[ell * np.ones((1, 1)), row], [row.T, Y]]))
    return constraints and [*constraints, Y >> ell * np.outer(x0, x0) / size**2]
