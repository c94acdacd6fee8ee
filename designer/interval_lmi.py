"""LMIs for one gain over every sampling interval from 1 to h̄, by each method, with their margin maximised."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.linalg
import scipy.sparse

from designer.arrays import Matrix, symmetric
from designer.interval_proof import IntervalLaw
from designer.lmi import balanced_factors, solve
from designer.looped import LoopedLmi
from designer.plant_set import PlantSet

FLATTEST = 1e-4  # the least eigenvalue of the Lyapunov matrix, whose mean is 1


@dataclass(frozen=True, eq=False)
class Question:
    """Whether every interval up to `longest` has that decay. Its coordinates should make P near I."""

    plants: PlantSet
    gain: Matrix | None
    longest: int
    decay: float
    sigma1: float
    sigma2: float
    solver: str

    @property
    def periodic(self) -> bool:
        return not (self.sigma1 or self.sigma2)

    @property
    def trigger(self) -> Matrix:
        """ρ is this ⊗ Ω."""
        return np.array([[self.sigma1 - 1, 1], [1, self.sigma2 - 1]])


Answer = tuple[float, IntervalLaw]  # the margin, which is negative where the LMIs have no solution, and the law


def ask_looped(question: Question, epsilon: float) -> Answer | None:
    """Theorem 1 or 2, at the two ends of the range. They are convex in h, and so is the decay's term."""
    n, longest = question.plants.n, question.longest
    lmi = LoopedLmi(question.plants, question.gain, longest, epsilon, periodic=question.periodic)
    margin, Omega, first = cp.Variable(), cp.Variable((n, n), symmetric=True), np.eye(n, 2 * n)
    constraints = [cp.trace(lmi.P) == n, lmi.P >> FLATTEST * np.eye(n)]
    if question.periodic:
        per_period = margin * first.T @ first
    else:
        per_period = margin * np.eye(2 * n) + cp.kron(question.trigger, Omega)
        constraints.append(Omega >> FLATTEST * np.eye(n))
    for h in sorted({1, longest}):
        fall = (1 - question.decay ** (2 * h)) * (first.T @ lmi.P @ first)
        constraints += lmi.constraints(h, fall + per_period * h / longest)
    if not solve(cp.Problem(cp.Maximize(margin), constraints), question.solver) or not lmi.is_invertible():
        return None
    return float(margin.value), IntervalLaw(
        longest,
        lmi.gain(),
        lmi.in_x(lmi.P.value),
        None if question.periodic else lmi.in_x(Omega.value),
        question.sigma1,
        question.sigma2,
        lmi.multipliers(longest),
    )


def ask_lifted(question: Question) -> Answer | None:
    """Condition (C) at every h, in `Y = P⁻¹`, `K_c = K Y` and `Ω_z = Y Ω Y`.

    For a plant set, `H_h` is the inverse of the backward recursion's form after h steps, so one chain serves every h.
    The plant is divided by the decay, which keeps that chain's scale level.
    """
    plants, longest, n, m = question.plants, question.longest, question.plants.n, question.plants.m
    shared = [_symmetric_basis(n), np.ones((1, 1, 1))]
    shared.append(np.eye(m * n).reshape(-1, m, n)[: m * n * (question.gain is None)])
    shared.append(_symmetric_basis(n)[: 0 if question.periodic else None])
    link = [] if plants.is_known else [_symmetric_basis(n + m), np.ones((1, 1, 1))]
    chain = _Chain(shared, link, longest)
    Y, margin, Kc, Omega = chain.shared
    if question.gain is not None:
        Kc = question.gain @ Y
    top, bottom = np.eye(n + m, n), np.eye(n + m, m, -n)
    if question.periodic:
        lift, kept, spent = top @ Y + bottom @ Kc, Y, margin * np.eye(n)
    else:
        lift, kept = np.block([top @ Y, bottom @ Kc]), np.kron([[1, 0], [0, 0]], Y)
        spent = margin * np.eye(2 * n) + np.kron(question.trigger, Omega)

    Phi = np.vstack([plants.Z, bottom.T]) / question.decay
    constraints = [cp.trace(chain.at(0, Y)) == n, chain.at(0, Y) >> FLATTEST * np.eye(n)]
    if not question.periodic:
        constraints.append(chain.at(0, Omega) >> 1e-3 * FLATTEST * np.eye(n))
    image, outer = lift, Y if plants.is_known else chain.links[1][0]
    for h in range(1, longest + 1):
        image = Phi @ image
        side = image[:, :n] if plants.is_known else lift
        constraints.append(
            chain.at(h, np.block([[outer, side], [side.swapaxes(1, 2), kept - spent * h / longest]])) >> 0
        )
    c = 1.0
    if not plants.is_known:
        N, W, c = balanced_factors(plants)
        (before, _), (H, epsilon) = chain.links
        for h, rows, target in ((1, n, Y), (2, n + m, before)):
            R = np.pad(N @ N.T, (0, rows - n)) / question.decay**2
            C, corner = np.vstack([Phi[:rows], W]), np.eye(rows + n + m, rows)
            step = corner @ target @ corner.T + epsilon * scipy.linalg.block_diag(-R, np.eye(n + m)) - C @ H @ C.T
            constraints += [chain.at(j, step) >> 0 for j in ([1] if h == 1 else range(2, longest + 1))]
    if not solve(cp.Problem(cp.Maximize(chain.at(0, margin)[0, 0]), constraints), question.solver):
        return None

    P = symmetric(np.linalg.pinv(chain.value(0, Y)))
    steps = np.arange(1, 1 if plants.is_known else longest + 1)
    epsilons = np.array([chain.value(h, epsilon).item() for h in steps.tolist()])
    return chain.value(0, margin).item(), IntervalLaw(
        longest,
        chain.value(0, Kc) @ P,
        P,
        None if question.periodic else symmetric(P @ chain.value(0, Omega) @ P),
        question.sigma1,
        question.sigma2,
        c**2 * question.decay ** (2.0 * steps) / np.maximum(epsilons, 1e-100),
    )


def _symmetric_basis(n: int) -> Matrix:
    rows, columns = np.triu_indices(n)
    basis = np.zeros((len(rows), n, n))
    basis[np.arange(len(rows)), rows, columns] = basis[np.arange(len(rows)), columns, rows] = 1
    return basis


class _Chain:
    """Unknowns that are `shared`, and a `link` of others for each step, all in one vector.

    Each matrix is an array whose first axis runs over the shared unknowns, the previous link and this one. numpy then
    builds a step's LMI once, where cvxpy would take far longer over each copy than the solver does.
    """

    def __init__(self, shared: list[Matrix], link: list[Matrix], steps: int) -> None:
        self.fixed, self.stride = sum(map(len, shared)), sum(map(len, link))
        bases, size = [*shared, *link, *link], self.fixed + 2 * self.stride
        starts = np.cumsum([0, *map(len, bases)])
        padded = [
            np.pad(basis, ((start, size - start - len(basis)), (0, 0), (0, 0)))
            for basis, start in zip(bases, starts, strict=False)
        ]
        self.shared, links = padded[: len(shared)], padded[len(shared) :]
        self.links = links[: len(link)], links[len(link) :]
        self.unknowns = cp.Variable(self.fixed + steps * self.stride)

    def _coefficients(self, h: int, M: Matrix) -> Any:
        flat = M.reshape(len(M), -1)
        local, entry = np.nonzero(flat)
        columns = local + (local >= self.fixed) * (h - 2) * self.stride
        return scipy.sparse.csc_matrix((flat[local, entry], (entry, columns)), (flat.shape[1], self.unknowns.size))

    def at(self, h: int, M: Matrix) -> Any:
        return cp.reshape(self._coefficients(h, M) @ self.unknowns, M.shape[1:], order="C")

    def value(self, h: int, M: Matrix) -> Matrix:
        return (self._coefficients(h, M) @ self.unknowns.value).reshape(M.shape[1:])
