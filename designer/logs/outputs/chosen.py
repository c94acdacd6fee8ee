"""One difference equation for each output, and what they make together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from designer.base.arrays import Vector
from designer.logs.identify.order_search import refit
from designer.logs.identify.prediction_error import Armax, Orders
from designer.logs.outputs.realisation import Realisation


@dataclass(frozen=True)
class SharedPole:
    value: float
    doubt: float  # its standard deviation
    source: int  # the output whose equation fixes it

    def prior(self, near: Armax, orders: Orders) -> Vector:
        """The row for `fit_armax` which says that A has this root, for an A like that of `near`."""
        i, order = near.output, orders.counts[near.output]
        powers = [self.value ** (order - 1 - age) * (j == i) for j, age in orders.terms]
        slope = abs(np.polyval(np.polyder(near.A), self.value))
        return np.array([*powers, *[0] * orders.centred, self.value**order]) * near.variance**0.5 / (self.doubt * slope)


@dataclass(frozen=True, eq=False)
class Chosen:
    """The equation of one output."""

    fit: Armax
    tried: Sequence[Armax]  # on the same rows, the best by BIC first
    shared: SharedPole | None = None


def realise(fits: Sequence[Armax]) -> Realisation:
    p, width = len(fits), len(fits[0].orders.counts)
    return Realisation.holding((term for fit in fits for term in fit.orders.terms), p, width - p)


def poles_of(fits: Sequence[Armax]) -> Vector:
    state = realise(fits)
    return np.linalg.eigvals(state.matrix((fit.orders.terms, fit.theta) for fit in fits)[:, : state.size])


def is_coupled(fit: Armax, p: int) -> bool:
    """Whether it uses another of the p outputs."""
    return sum(fit.orders.counts[:p]) > fit.orders.counts[fit.output]


def advantage(fit: Armax, other: Armax) -> float:
    """How much lower the BIC of the first is, on the rows that both can predict."""
    skip = max(fit.skip, other.skip)
    first, second = (one if one.skip == skip else refit(one, one.orders, skip) for one in (fit, other))
    return second.bic - first.bic


def strong_paths(fits: Sequence[Armax]) -> list[tuple[int, int]]:
    """Pairs of an output and an input's column: where the input tells most, and where no other input tells more."""
    p, columns = len(fits), np.vstack(fits[0].segments).T

    def evidence(fit: Armax, j: int) -> float:
        return float(np.linalg.norm(lfilter(np.convolve([*fit.coefficients(j), 0], fit.D), fit.C, columns[j])))

    shares = np.array([[evidence(fit, j) for j in range(p, len(columns))] for fit in fits])
    shares /= shares.sum(axis=1, keepdims=True) + 1e-300
    strong = (shares > 0) & ((shares == shares.max(axis=0)) | (shares == shares.max(axis=1, keepdims=True)))
    return [(i, p + j) for i, j in np.argwhere(strong).tolist()]
