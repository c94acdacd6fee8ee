"""Finds the orders and the dead times of an ARMAX model, by BIC."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from designer.base.arrays import Matrix, Vector
from designer.base.limits import MAX_DELAY
from designer.logs.identify.prediction_error import Armax, Orders, fit_armax, least_squares, whiten

MAX_ORDER = 6
MAX_ROWS = 12_000  # that a search reads
MAX_SEGMENTS = 24
MAX_FITS = 400
ROWS_PER_COEFFICIENT = 5
SLACK = 3  # steps by which a dead time may yet grow after the scan


def search_orders(
    segments: Sequence[Matrix],
    output: int,
    inputs: Sequence[int],
    others: Sequence[int] = (),
    max_order: int = MAX_ORDER,
    max_delay: int = MAX_DELAY,
) -> list[Armax]:
    """Every model that was tried for the column `output`, the best by BIC first. All predict the same rows.

    Each column in `inputs` has a dead time of its own. The columns in `others` have none, and are used where they help.
    A long log is cut down by `liveliest`. The list is empty if the log is too short for any model.
    """
    segments = liveliest(segments, inputs)
    typical = _typical_length(segments)
    max_order, max_delay = min(max_order, max(typical // 8, 1)), min(max_delay, typical // 4)
    shapes = [_even(segments[0].shape[1], n, [output, *inputs, *others]) for n in range(1, min(max_order, 4) + 1)]
    rows = sum(max(len(segment) - max_delay - max_order, 0) for segment in segments)
    shapes = [shape for shape in shapes if shape.size * ROWS_PER_COEFFICIENT <= rows]
    if not shapes:
        return []
    seeds = [_with_dead_times(segments, output, inputs, shape, max_delay) for shape in shapes]
    delay = max(min(seeds, key=lambda seed: seed.bic).orders.delays)
    search = _Search(segments, output, inputs, others, max_order, min(delay + SLACK, max_delay) + max_order)
    for seed in seeds:
        search.consider(seed.orders, seed)
    for start in search.ranked()[:2]:
        search.descend(start)
    return search.ranked()


def liveliest(segments: Sequence[Matrix], inputs: Sequence[int], rows: int = MAX_ROWS) -> list[Matrix]:
    """At most this many rows, in at most MAX_SEGMENTS pieces: those in which the inputs move most."""
    if len(segments) <= MAX_SEGMENTS and sum(len(segment) for segment in segments) <= rows:
        return list(segments)
    pieces = [piece for segment in segments for piece in np.array_split(segment, -(-len(segment) * 3 // rows))]
    movement = np.array([len(piece) * piece[:, list(inputs)].var(axis=0) for piece in pieces])
    chosen: list[int] = []
    while len(chosen) < min(MAX_SEGMENTS, len(pieces)):
        gains = np.log(movement + movement[chosen].sum(axis=0) + 1e-6 * movement.max(axis=0) + 1e-300).sum(axis=1)
        gains[chosen] = -np.inf
        if (rows := rows - len(pieces[int(gains.argmax())])) < 0:
            break
        chosen.append(int(gains.argmax()))
    return [pieces[i] for i in sorted(chosen)]


class _Search:
    """Moves from a model to the best of its neighbours, until none is better."""

    def __init__(
        self,
        segments: Sequence[Matrix],
        output: int,
        inputs: Sequence[int],
        others: Sequence[int],
        max_order: int,
        skip: int,
    ) -> None:
        self.segments, self.output, self.inputs, self.others = segments, output, inputs, others
        self.max_order, self.skip = max_order, skip
        self.rows = sum(max(len(segment) - skip, 0) for segment in segments)
        self.fits: dict[Orders, Armax] = {}

    def ranked(self) -> list[Armax]:
        return sorted(self.fits.values(), key=lambda fit: fit.bic)

    def consider(self, orders: Orders, near: Armax) -> Armax:
        """The fit of these orders, or `near` if they are out of bounds."""
        sizes = (*orders.counts, orders.noise)
        if min(*sizes, *orders.delays) < 0 or max(sizes) > self.max_order or orders.reach > self.skip:
            return near
        if not orders.counts[self.output] or orders.size * ROWS_PER_COEFFICIENT > self.rows:
            return near
        orders = replace(orders, delays=tuple(d if n else 0 for n, d in zip(orders.counts, orders.delays, strict=True)))
        if orders not in self.fits and len(self.fits) < MAX_FITS:
            starts = [near.C, near.A] + ([np.convolve(near.C, [1, -0.7])] if orders.noise >= len(near.C) else [])
            self.fits[orders] = fit_armax(self.segments, self.output, orders, self.skip, starts)
        return self.fits.get(orders, near)

    def descend(self, fit: Armax) -> None:
        while True:
            best = min((self.consider(orders, fit) for orders in self.neighbours(fit.orders)), key=lambda f: f.bic)
            if best.bic >= fit.bic:
                return
            fit = best

    def neighbours(self, orders: Orders) -> Iterator[Orders]:
        used = [j for j, count in enumerate(orders.counts) if count]
        for change in (-1, 1):
            yield moved(orders, noise=change)
            yield moved(orders, [self.output], change, noise=change)
            yield moved(orders, used, change, noise=change)
            for j in (self.output, *self.inputs, *self.others):
                yield moved(orders, [j], change)
            for j in self.inputs:
                yield moved(orders, [j], change, delay=-change)
                yield moved(orders, [j], delay=change)
        for j in (*self.inputs, *self.others):
            yield moved(orders, [j], -orders.counts[j])


def moved(orders: Orders, columns: Sequence[int] = (), count: int = 0, delay: int = 0, noise: int = 0) -> Orders:
    """The orders with these amounts added, for these columns."""
    return Orders(
        tuple(n + count * (j in columns) for j, n in enumerate(orders.counts)),
        tuple(d + delay * (j in columns) for j, d in enumerate(orders.delays)),
        orders.noise + noise,
    )


def _even(width: int, order: int, columns: Sequence[int]) -> Orders:
    return moved(Orders((0,) * width, (0,) * width, 0), columns, order, noise=order)


def _typical_length(segments: Sequence[Matrix]) -> int:
    """Half of the rows are in segments at least this long."""
    lengths = np.sort([len(segment) for segment in segments])
    return int(lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 2)])


def _with_dead_times(
    segments: Sequence[Matrix], output: int, inputs: Sequence[int], orders: Orders, max_delay: int
) -> Armax:
    """Takes turns to scan the dead times for a given C, and to fit C. Inputs are taken as constant before the log."""
    padded = [np.pad(segment, ((max_delay, 0), (0, 0)), mode="edge") for segment in segments]
    skip, fits = max_delay + orders.reach, dict[Orders, Armax]()
    for root in (0.0, 0.8):
        C, found = np.poly(np.full(orders.noise, root)), orders
        for _ in range(3):
            found = _scan(padded, output, inputs, found, C, skip)
            if found in fits:
                break
            fits[found] = fit_armax(padded, output, found, skip, [C])
            C = fits[found].C
    return min(fits.values(), key=lambda fit: fit.bic)


def _scan(
    segments: Sequence[Matrix], output: int, inputs: Sequence[int], orders: Orders, C: Vector, skip: int
) -> Orders:
    """The dead times with the least error for this C, each input's in turn."""
    long = [segment for segment in segments if len(segment) > skip]
    for j in [*inputs, *inputs[:-1]]:
        terms = [term for term in orders.terms if term[0] != j] + [(j, age) for age in range(skip)] + [(output, -1)]
        tables = [
            np.array([np.ones(len(s) - skip), *(s[skip - 1 - age : len(s) - 1 - age, k] for k, age in terms)]).T
            for s in long
        ]
        fixed, free = np.split(whiten(tables, C), [len(terms) - skip], axis=1)
        free = free - fixed @ least_squares(fixed, free)
        gram, count = free.T @ free, orders.counts[j]
        windows = np.arange(skip - count + 1)[:, None] + np.arange(count)
        ridge = (1e-12 * gram.diagonal()[:-1].max() + 1e-300) * np.eye(count)
        weights = np.linalg.solve(gram[windows[:, :, None], windows[:, None]] + ridge, gram[windows, -1:])
        explained = (weights[:, :, 0] * gram[windows, -1]).sum(axis=1)
        orders = moved(orders, [j], delay=int(explained.argmax()) - orders.delays[j])
    return orders
