"""A first guess at each input's dead time, from a scan of them all."""

from collections.abc import Mapping, Sequence

import numpy as np

from designer.base.arrays import Matrix, Vector
from designer.logs.identify.prediction_error import Armax, Orders, fit_armax, tabulate
from designer.logs.identify.whitening import ONE, Whitener, least_squares


def with_dead_times(segments: Sequence[Matrix], output: int, orders: Orders, ages: Mapping[int, range]) -> Armax:
    """Takes turns to scan the dead times for a given C, and to fit C. `ages` has those allowed for each input.

    Inputs are taken as constant before the log, so that a long dead time costs no rows.
    """
    lead = max(allowed.stop for allowed in ages.values())
    padded = [np.pad(segment, ((lead, 0), (0, 0)), mode="edge") for segment in segments]
    skip, fits = lead + orders.counts[output], dict[Orders, Armax]()
    for root in (0.0, 0.8):
        C, found = np.poly(np.full(orders.noise, root)), orders
        for _ in range(3):
            for j in [*ages, *list(ages)[:-1]]:
                found = _scan(padded, output, found, j, ages[j], C, skip)
            if found in fits:
                break
            fits[found] = fit_armax(padded, output, found, skip, [C])
            C = fits[found].C
    return min(fits.values(), key=lambda fit: fit.bic)


def _scan(segments: Sequence[Matrix], output: int, orders: Orders, j: int, ages: range, C: Vector, skip: int) -> Orders:
    """The orders with the dead time of input j that leaves the least error."""
    count = min(orders.counts[j], len(ages))
    table, lengths = tabulate(segments, output, orders.using(j, ages), skip)
    first, filtered = sum(orders.counts[:j]), Whitener(C, ONE, lengths)(table)
    scanned = [*range(first, first + len(ages)), table.shape[1] - 1]
    fixed, free = np.delete(filtered, scanned, axis=1), filtered[:, scanned]
    free = free - fixed @ least_squares(fixed, free)
    gram = free.T @ free
    windows = np.arange(len(ages) - count + 1)[:, None] + np.arange(count)
    ridge = (1e-12 * gram.diagonal()[:-1].max() + 1e-200) * np.eye(count)
    weights = np.linalg.solve(gram[windows[:, :, None], windows[:, None]] + ridge, gram[windows, -1:])
    best = int((weights[:, :, 0] * gram[windows, -1]).sum(axis=1).argmax())
    return orders.using(j, ages[best : best + count])
