"""A population of filtered laws in float64, step by step as `Filter` and `Law` describe them."""

import numpy as np

from designer.base.arrays import Matrix, Vector
from designer.model.filter import Filter
from designer.model.operation import Span
from designer.search.problem.game import transposed
from designer.search.tracking.lqg import flow
from designer.search.tracking.space import Laws


class FloatFilters:
    """Signals are rows, with the axes law and run before them. It starts as if it had long run, and found b = u0."""

    def __init__(self, blank: Filter, laws: Laws, u0: Matrix) -> None:
        self.blank, self.u0, self.n, self.m = blank, u0, blank.states, u0.shape[-1]
        self.L, self.band = transposed(laws.L).copy(), laws.dead_band[:, None] if laws.dead_band.any() else None
        self.flow, self.C = np.hstack(flow(blank)).T.copy(), blank.C.T.copy()
        # The past inputs are a ring, so `ahead` is kept for each position of the newest.
        ahead = blank.ahead[:, self.n :].T.reshape(-1, self.m, self.n)
        self.ring = np.concatenate([ahead, np.zeros((1, self.m, self.n))])
        of_f = np.eye(len(blank.L), self.n) @ blank.ahead[:, : self.n].T
        if blank.tracked:
            of_f[self.n : self.n + self.m] = -ahead.sum(axis=0)
        turns = (np.roll(self.ring, newest, axis=0).reshape(-1, self.n) for newest in range(len(self.ring)))
        self.ahead_of_f, self.ahead_of_inputs = of_f, list(turns)
        self.on_readings = np.eye(blank.L.shape[1])[list(blank.tracked)]
        self.f: Matrix | None = None

    def _start(self, y: Matrix) -> None:
        self.f, self.setpoint, self.newest = y @ self.blank.start.T, y @ self.on_readings.T, 0
        self._load(self.f)[:] = self.u0
        self.past = np.tile(self._load(self.f), len(self.ring))

    def _load(self, f: Matrix) -> Matrix:
        return f[..., self.n : self.n + self.m] if self.blank.tracked else np.zeros((*f.shape[:2], self.m))

    def estimate(self, y: Matrix, setpoint: Vector) -> tuple[Matrix, Matrix]:
        """s and b."""
        if self.f is None:
            self._start(y)
        assert self.f is not None
        if setpoint is not self.setpoint:
            self.f = self.f + (setpoint - self.setpoint) @ self.blank.move.T
            self.setpoint, self.aim = setpoint, setpoint @ self.on_readings
        oldest = (self.newest - 1) % len(self.ring) * self.m
        f = _times(np.concatenate([self.f, self.past[..., oldest : oldest + self.m]], axis=-1), self.flow)
        innovation = y - self.aim - _times(f, self.C)
        if self.band is not None:
            innovation -= np.minimum(np.maximum(innovation, -self.band), self.band)
        self.f = f = f + innovation @ self.L
        s = _times(f, self.ahead_of_f)
        if len(self.ring) > 1:
            s += _times(self.past, self.ahead_of_inputs[self.newest])
        return s, self._load(f)

    def remember(self, u: Matrix) -> None:
        self.newest = (self.newest - 1) % len(self.ring)
        self.past[..., self.newest * self.m : (self.newest + 1) * self.m] = u


class FloatLaws:
    """With `periods`, each law sends once in that many steps, and has no trigger. η starts as after a long rest."""

    def __init__(
        self, blank: Filter, laws: Laws, limits: Span, u0: Matrix, hold: str, periods: Vector | None = None
    ) -> None:
        self.filters, self.limits, self.periods = FloatFilters(blank, laws, u0), limits, periods
        self.K, self.S = transposed(laws.K).copy(), laws.S
        self.Omega = laws.sigma1[:, None, None] * laws.Omega
        self.floor, self.keep, self.theta = laws.floor[:, None], 1 - laws.lam[:, None], laws.theta[:, None]
        self.model = (np.eye(*blank.change.shape) + blank.change).T.copy() if hold == "model" else None
        self.steps = 0

    def _saturated(self, u: Matrix) -> Matrix:
        return np.minimum(np.maximum(u, self.limits.low), self.limits.high)

    def step(self, readings: Matrix, setpoint: Vector) -> tuple[Matrix, Matrix]:
        s, b = self.filters.estimate(readings, setpoint)
        unlimited = s @ self.K + b
        wish = self._saturated(unlimited)
        if not self.steps:
            self.u, self.held_s, self.held_b, self.eta = wish, s, b, self.floor / (1 - self.keep)
        elif self.model is not None:
            self.held_s = _times(np.concatenate([self.held_s, self.u - self.held_b], axis=-1), self.model)
            self.u = self._saturated(self.held_s @ self.K + self.held_b)
        credit = _form(s, self.Omega) * (wish == unlimited).all(axis=-1) + self.floor
        debit = _form(self.u - wish, self.S)
        if self.periods is None and self.steps:
            sent = self.eta / self.theta + credit < debit
        else:
            sent = np.broadcast_to(
                self.steps % (1 if self.periods is None else self.periods[:, None]) == 0, debit.shape
            )
        self.eta = self.keep * self.eta + np.where(sent, credit, credit - debit)
        chosen = sent[..., None]
        self.u = np.where(chosen, wish, self.u)
        if self.model is not None:
            self.held_s, self.held_b = np.where(chosen, s, self.held_s), np.where(chosen, b, self.held_b)
        self.filters.remember(self.u)
        self.steps += 1
        return self.u, sent


def _times(rows: Matrix, M: Matrix) -> Matrix:
    """As one product, which is much faster than one for each law."""
    return np.dot(rows.reshape(-1, len(M)), M).reshape(*rows.shape[:-1], -1)


def _form(rows: Matrix, M: Matrix) -> Matrix:
    if rows.shape[-1] == 1:
        return (rows * rows * M)[..., 0]
    return np.einsum("lri,lri->lr", rows @ M, rows)
