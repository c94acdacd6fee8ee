"""Bisects on the sampling interval. A step counts only once `proved_decay` has proved it."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from designer.base.arrays import Matrix, is_positive_definite, psd_factor, symmetric
from designer.base.errors import NoDesignError, VerificationError
from designer.search.gain.looped_lmi import LOOK_AHEADS, epsilon_for, is_analysis
from designer.search.interval.lmi import Question, ask_lifted, ask_looped
from designer.search.problem.frames import Problem, coordinates, nominal_rate
from designer.spec.content import Spec
from designer.spec.options import smallest_a
from designer.trusted.proof.interval import IntervalLaw, proved_decay

GALLOP = 4  # short intervals are cheap to try, so the search climbs by this factor before it bisects
UNCLEAR = 1e-3  # a margin this near zero may be the fault of the coordinates
RETRIES = 3  # in better coordinates, for as long as that margin closes on zero


@dataclass(frozen=True, eq=False)
class IntervalAttempt:
    margin: float
    law: IntervalLaw
    decay: float  # as proved, and infinite without a proof
    epsilon: float | None


def _margin(found: IntervalAttempt | None) -> float:
    return -math.inf if found is None else found.margin


class IntervalSearch:
    def __init__(self, spec: Spec, limit: int) -> None:
        self.problem, self.options = Problem.of(spec), spec.options
        self.goal, self.looped = spec.options.decay or 1.0, spec.options.method_options.method == "looped"
        self.ladder, self.rung = sorted(LOOK_AHEADS), sorted(LOOK_AHEADS).index(LOOK_AHEADS[0])
        K = self.options.K
        fails = (h for h in range(1, limit + 2) if K is not None and nominal_rate(self.problem, h, K) >= self.goal)
        self.ruled_out = next(fails, None)
        self.cap = limit if self.ruled_out is None else self.ruled_out - 1

    def longest(self) -> IntervalAttempt:
        best, low, high = None, 0, self.cap + 1
        while high - low > 1:
            if high <= self.cap:
                h = (low + high) // 2
            else:
                h = self.cap if self.ruled_out else min(max(low, 1) * GALLOP, self.cap)
            found = self._attempt(h)
            if found is None:
                high = h
            else:
                best, low = found, h
        if best is None:
            raise NoDesignError(f"No interval is certified, not even one step. {self._advice()}")
        return self._sharpen(best)

    def _advice(self) -> str:
        if self.options.K is None or self.ruled_out != 1:
            return "Try a slower `goal.decay`, a smaller σ, the default method, or a log with more excitation."
        return (
            f"`controller.K` gives the loop a spectral radius of {nominal_rate(self.problem, 1, self.options.K):.6g}, "
            f"which is not below {self.goal:g}. The sign is u = K x. Change K, or leave it out."
        )

    def _attempt(self, h: int) -> IntervalAttempt | None:
        problem = self.problem
        frame = coordinates(problem, h, self.goal, self.options.K, problem.Q, problem.R)
        if frame is None:
            return None
        found = self._best_epsilon(h, frame.T, frame.D)
        for _ in range(RETRIES):
            if found is None or self._counts(found) or found.margin < -UNCLEAR:
                break
            last, found = found, self._again(found, self.goal)
            if _margin(found) < min(last.margin / 2, 0):
                break
        return found if self._counts(found) else None

    def _counts(self, found: IntervalAttempt | None) -> bool:
        return found is not None and found.decay <= self.goal and found.decay < 1

    def _best_epsilon(self, h: int, T: Matrix, D: Matrix) -> IntervalAttempt | None:
        """Climbs the margin along the ladder of ε, from the rung that worked last."""
        given = self.options.method_options.epsilon
        if not self.looped or is_analysis(self.problem.plants, self.options.K):
            return self._ask(h, self.goal, T, D, None)
        if given is not None:
            return self._ask(h, self.goal, T, D, given)
        best = self._ask(h, self.goal, T, D, epsilon_for(self.ladder[self.rung], h))
        rung = self.rung
        for step in (1, -1):
            while not self._counts(best) and 0 <= rung + step < len(self.ladder):
                other = self._ask(h, self.goal, T, D, epsilon_for(self.ladder[rung + step], h))
                if _margin(other) < _margin(best):
                    break
                best, rung = other, rung + step
            if rung != self.rung:
                break
        if self._counts(best):
            self.rung = rung
        return best

    def _sharpen(self, best: IntervalAttempt) -> IntervalAttempt:
        """Asks for margin beyond the decay just proved, which converges quickly on the fastest."""
        for _ in range(2 if best.law.longest > 100 else 5):
            found = self._again(best, best.decay)
            if found is None or found.decay >= best.decay:
                break
            best, gain = found, math.log(found.decay) / math.log(best.decay)
            if gain < 1.05:
                break
        return best

    def _again(self, last: IntervalAttempt, decay: float) -> IntervalAttempt | None:
        """In the coordinates that make the last P the identity."""
        if not is_positive_definite(last.law.P):
            return None
        T = np.linalg.inv(psd_factor(last.law.P)).T
        size = np.abs(T / self.problem.x_size[:, None]).max()
        D = np.diag(np.maximum(np.linalg.norm(last.law.K @ T, axis=1), 1e-6 * size * self.problem.u_size))
        return self._ask(last.law.longest, decay, T, D, last.epsilon)

    def _ask(self, h: int, decay: float, T: Matrix, D: Matrix, epsilon: float | None) -> IntervalAttempt | None:
        """One solve, in the coordinates `x = T x'` and `u = D u'`, and its proof in the user's."""
        options, plants = self.options, self.problem.plants
        gain = None if options.K is None else np.linalg.solve(D, options.K @ T)
        sigmas = options.sigma1 or 0.0, options.sigma2 or 0.0
        question = Question(plants.in_coordinates(T, D), gain, h, decay, *sigmas, options.solver)
        answer = ask_looped(question, epsilon or 0.0) if self.looped else ask_lifted(question)
        if answer is None:
            return None
        (margin, law), T_inv, proved = answer, np.linalg.inv(T), math.inf
        law = replace(
            law,
            K=D @ law.K @ T_inv if options.K is None else options.K,
            P=symmetric(T_inv.T @ law.P @ T_inv),
            Omega=None if law.Omega is None else symmetric(T_inv.T @ law.Omega @ T_inv),
        )
        if margin > 0:  # the method's own LMIs must hold too, or the answer would not be that method's
            with suppress(VerificationError):
                proved = proved_decay(plants, law)
        if law.Omega is not None:  # V fades no faster than the spec's λ or θ lets η
            proved = max(proved, smallest_a(options) ** (1 / (2 * h)) * (1 + 1e-12))
        return IntervalAttempt(margin, law, proved, epsilon)
