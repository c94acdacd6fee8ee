"""The confidence region of each output's equation. It allows for the dead times that the log cannot tell apart."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.special

from designer.base.arrays import Matrix, Vector
from designer.base.limits import MAX_DELAY, MAX_STATES
from designer.logs.identify.order_search import refit
from designer.logs.identify.prediction_error import Armax, Orders
from designer.logs.outputs.choice import realise
from designer.logs.outputs.realisation import Realisation, Term

FURTHEST_SHIFT = 3  # steps either way by which a region reaches beyond the chosen dead time


@dataclass(frozen=True, eq=False)
class Region:
    """The weights of the terms, and then the constant, are `centre + Δ W` for some row Δ with `‖Δ‖ ≤ 1`."""

    orders: Orders
    centre: Vector
    W: Matrix

    @property
    def equation(self) -> tuple[list[Term], Vector]:
        return self.orders.terms, self.centre[:-1]

    @property
    def weights_factor(self) -> Matrix:
        """A square W for the weights alone."""
        return np.asarray(np.linalg.qr(self.W[:, :-1], mode="r"))


def find_regions(fits: Sequence[Armax], confidence: float) -> list[Region]:
    """Together they hold the plant with this confidence, as far as the limit on states lets them reach."""
    p, each = len(fits), confidence ** (1 / len(fits))
    m, shared = len(fits[0].orders.counts) - p, realise(fits).delay
    plausible = [{j: _plausible_ages(fit, j, each) for j in range(p, p + m) if fit.orders.counts[j]} for fit in fits]
    for shift in range(FURTHEST_SHIFT + 2, -1, -1):
        wide = [_widened(fit.orders, ages, shift, p, shared) for fit, ages in zip(fits, plausible, strict=True)]
        if Realisation.holding((term for orders in wide for term in orders.terms), p, m).size <= MAX_STATES:
            break
    return [_region(fit, orders, each) for fit, orders in zip(fits, wide, strict=True)]


def _plausible_ages(fit: Armax, j: int, confidence: float) -> range:
    """The ages of input j under every dead time that a likelihood ratio does not reject.

    A sampled plant with n poles has n weights for an input, so no fewer are tried.
    """
    orders, own = fit.orders, fit.orders.ages(j)
    length = max(len(own), orders.counts[fit.output])
    starts = range(max(own.stop - length - FURTHEST_SHIFT, 0), min(own.start + FURTHEST_SHIFT, MAX_DELAY) + 1)
    skip = max(fit.skip, starts[-1] + length)
    deviances = [refit(fit, orders.using(j, range(start, start + length)), skip).deviance for start in starts]
    limit = min(deviances) + scipy.special.chdtri(1, (1 - confidence) / 4)
    kept = [start for start, deviance in zip(starts, deviances, strict=True) if deviance <= limit]
    return range(min(kept[0], own.start), max(kept[-1] + length, own.stop))


def _widened(orders: Orders, plausible: dict[int, range], shift: int, p: int, shared: int) -> Orders:
    """By at most `shift` ages either way. An effect that is too weak to be found is still not known to be zero."""
    for j in range(p, len(orders.counts)):
        own, ages = orders.ages(j), range(shared, shared + 1)
        if own:
            ages = range(max(plausible[j].start, own.start - shift), min(plausible[j].stop, own.stop + shift))
        orders = orders.using(j, ages)
    return orders


def _region(fit: Armax, orders: Orders, confidence: float) -> Region:
    """One Gauss-Newton step from the fit, with the wider orders, and the covariance there.

    A weight that stands for another dead time is a share of the same input's effect. That is its prior, which keeps
    it small where the log says little.
    """
    chosen, terms = dict(zip(fit.orders.terms, fit.theta, strict=True)), orders.terms
    theta, k = np.array([chosen.get(term, 0.0) for term in terms]), len(terms) + orders.centred
    wide = replace(fit, orders=orders, theta=theta, skip=max(fit.skip, orders.reach))
    errors, gradients = wide.linearised()
    sizes = [0 if (j, age) in chosen else np.abs(fit.coefficients(j)).sum() / 2 for j, age in terms]
    deviation = fit.variance**0.5
    prior = np.array([np.eye(gradients.shape[1])[i] * deviation / size for i, size in enumerate(sizes) if size])
    stacked = np.vstack([gradients, *prior])
    scale = np.maximum(np.linalg.norm(stacked, axis=0), 1e-150)
    U, s, Vt = np.linalg.svd(stacked / scale, full_matrices=False)
    U, to_weights = U[: len(errors)], (Vt / np.maximum(s, 1e-13)[:, None] / scale)[:, :k]
    step = errors @ U
    factor = _spread(U, errors - U @ step, deviation) @ to_weights
    radius = np.sqrt(len(terms) * scipy.special.fdtri(len(terms), len(errors) - len(s), confidence))
    centre = np.append(theta, fit.constant) + np.pad(step @ to_weights, (0, 1 - orders.centred))
    return Region(orders, centre, np.pad(radius * np.linalg.qr(factor, mode="r"), ((0, 0), (0, 1 - orders.centred))))


def _spread(U: Matrix, errors: Vector, deviation: float) -> Matrix:
    """A factor of the covariance of `errors @ U`.

    In each direction it is the larger of what white errors give, and of Newey and West's sandwich, which allows for
    errors that vary in size or are correlated.
    """
    scores = U * (errors / np.maximum(1 - (U**2).sum(axis=1), 0.05) ** 0.5)[:, None]
    width = round(len(errors) ** (1 / 3))
    totals = np.cumsum(np.pad(scores, ((width, width - 1), (0, 0))), axis=0)
    sums = totals[width:] - totals[:-width]
    variances, directions = np.linalg.eigh(sums.T @ sums / width)
    return np.asarray((directions * np.sqrt(np.maximum(variances, deviation**2))).T)
