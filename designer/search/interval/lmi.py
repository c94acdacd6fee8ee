"""LMIs for one gain over every sampling interval from 1 to h̄, by each method, with their margin maximised."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.linalg
import scipy.sparse

from designer.base.arrays import Matrix, Vector, symmetric
from designer.model.plant_set import PlantSet
from designer.search.gain.backend import balanced_factors, solve
from designer.search.gain.looped_lmi import LoopedLmi
from designer.trusted.proof.interval import IntervalLaw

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
    """Condition (C) at every h, in `Y = P⁻¹`, `K_c = K Y` and `Ω_z = Y Ω Y`."""
    lmi = _LiftedLmi(question)
    multipliers = lmi.solve_model() if question.plants.is_known else lmi.solve_set()
    if multipliers is None:
        return None
    Y, margin, Kc, Omega = (lmi.chain.value(0, M) for M in (lmi.Y, lmi.margin, lmi.Kc, lmi.Omega))
    P = symmetric(np.linalg.pinv(Y))
    trigger = None if question.periodic else symmetric(P @ Omega @ P)
    law = IntervalLaw(question.longest, Kc @ P, P, trigger, question.sigma1, question.sigma2, multipliers)
    return margin.item(), law


class _LiftedLmi:
    """The plant is divided by the decay, which keeps the blocks of every h at one scale."""

    def __init__(self, question: Question) -> None:
        self.question, plants, n, m = question, question.plants, question.plants.n, question.plants.m
        shared = [_symmetric_basis(n), np.ones((1, 1, 1))]
        shared.append(np.eye(m * n).reshape(-1, m, n)[: m * n if question.gain is None else 0])
        shared.append(_symmetric_basis(n)[: 0 if question.periodic else None])
        link = [] if plants.is_known else [_symmetric_basis(n + m), np.ones((1, 1, 1))]
        self.chain = _Chain(shared, link, question.longest)
        self.Y, self.margin, self.Kc, self.Omega = self.chain.shared
        if question.gain is not None:
            self.Kc = question.gain @ self.Y
        top, bottom = np.eye(n + m, n), np.eye(n + m, m, -n)
        self.Phi = np.vstack([plants.Z, bottom.T]) / question.decay
        if question.periodic:
            self.lift, self.kept, self.spent = top @ self.Y + bottom @ self.Kc, self.Y, self.margin * np.eye(n)
        else:
            self.lift, self.kept = np.block([top @ self.Y, bottom @ self.Kc]), np.kron([[1, 0], [0, 0]], self.Y)
            self.spent = self.margin * np.eye(2 * n) + np.kron(question.trigger, self.Omega)

    def _within(self, h: int, outer: Matrix, image: Matrix) -> Matrix:
        """Positive semidefinite if `image` takes every start that (C) allows at h into the ellipsoid `outer`."""
        return np.block([[outer, image], [image.swapaxes(1, 2), self.kept - self.spent * h / self.question.longest]])

    def _solve(self, lmis: Iterable[tuple[int, Matrix]]) -> bool:
        at, n = self.chain.at, self.question.plants.n
        constraints = [cp.trace(at(0, self.Y)) == n, at(0, self.Y) >> FLATTEST * np.eye(n)]
        if not self.question.periodic:
            constraints.append(at(0, self.Omega) >> 1e-3 * FLATTEST * np.eye(n))
        constraints += [at(h, M) >> 0 for h, M in lmis]
        return solve(cp.Problem(cp.Maximize(at(0, self.margin)[0, 0]), constraints), self.question.solver)

    def solve_model(self) -> Vector | None:
        """Few values of h bind, so it starts with three and adds those that the solution breaks most."""
        n, longest = self.question.plants.n, self.question.longest
        flows = [np.eye(n, len(self.Phi))]
        with np.errstate(all="ignore"):
            for _ in range(longest):
                flows.append(flows[-1] @ self.Phi)
        if not np.abs(flows).max() < 1e100:
            return None

        def lmi(h: int) -> Matrix:
            return self._within(h, self.Y, flows[h] @ self.lift)

        imposed = {1, (1 + longest) // 2, longest}
        while self._solve([(0, lmi(h)) for h in sorted(imposed)]):
            margin = self.chain.value(0, self.margin).item()
            if margin <= 0:
                return np.zeros(0)
            shortfalls = {
                h: -np.linalg.eigvalsh(self.chain.value(0, lmi(h)))[0] * longest / h for h in range(1, longest + 1)
            }
            broken = [h for h in shortfalls if h not in imposed and shortfalls[h] > 0.05 * margin]
            if not broken:
                return np.zeros(0)
            imposed |= {max(broken, key=shortfalls.__getitem__), *broken[:: 1 + len(broken) // 3]}
        return None

    def solve_set(self) -> Vector | None:
        """`H_h` is the inverse of the backward recursion's form after h steps, so one chain serves every h."""
        question, n, m = self.question, self.question.plants.n, self.question.plants.m
        N, W, c = balanced_factors(question.plants)
        (previous, _), (H, epsilon) = self.chain.links

        def step(target: Matrix) -> Matrix:
            rows = target.shape[1]
            R = np.pad(N @ N.T, (0, rows - n)) / question.decay**2
            C, corner = np.vstack([self.Phi[:rows], W]), np.eye(rows + n + m, rows)
            return corner @ target @ corner.T + epsilon * scipy.linalg.block_diag(-R, np.eye(n + m)) - C @ H @ C.T

        periods, later = range(1, question.longest + 1), step(previous)
        ends = ((h, self._within(h, H, self.lift)) for h in periods)
        if not self._solve(chain(ends, [(1, step(self.Y))], ((h, later) for h in periods[1:]))):
            return None
        return np.array(
            [c**2 * question.decay ** (2 * h) / max(self.chain.value(h, epsilon).item(), 1e-100) for h in periods]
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
