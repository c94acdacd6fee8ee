"""Chooses an equation for each output, by BIC, within the limit on states. Whether it certifies plays no part."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from designer.base.arrays import Matrix, Vector
from designer.base.errors import InputError
from designer.base.limits import MAX_STATES
from designer.logs.identify.order_search import MAX_ORDER, SLACK, refit, search_orders
from designer.logs.identify.prediction_error import Armax
from designer.logs.outputs.realisation import Realisation

CLEARLY = 10.0  # in BIC: odds of about 150 to 1
FADES = 3.0  # a pole is clearly stable if the log lasts this many of its time constants

Ages = Mapping[int, range]  # for each input's column
Ranking = list[Armax]  # the fits to one output that were tried, the chosen one first


@dataclass(frozen=True, eq=False)
class Choice:
    rankings: list[Ranking]
    too_large: list[Armax] | None = None  # fits that are clearly better, but need too many states

    @property
    def fits(self) -> list[Armax]:
        return [ranking[0] for ranking in self.rankings]

    @property
    def size(self) -> int:
        return realise(self.fits).size

    def beats(self, other: "Choice") -> bool:
        return any(_advantage(*pair) > CLEARLY for pair in zip(self.fits, other.fits, strict=True))


def realise(fits: Sequence[Armax]) -> Realisation:
    p, width = len(fits), len(fits[0].orders.counts)
    return Realisation.holding((term for fit in fits for term in fit.orders.terms), p, width - p)


def choose(segments: Sequence[Matrix], p: int, *, centred: bool, fed_back: bool) -> Choice:
    """The first p columns are the outputs.

    A weak path from an input to an output has a dead time that the log barely fixes, and each step of it is a state.
    So such paths keep near the dead times of the strong ones, unless that explains the log clearly worse.
    """
    m = segments[0].shape[1] - p

    def search(max_order: int, ages: Ages | None = None) -> Choice:
        return _search(segments, p, max_order, ages, centred=centred, fed_back=fed_back)

    most = int(np.clip(MAX_STATES // p, 1, MAX_ORDER))
    free = search(most)
    strong = _strong_paths(free.fits)
    first = min((ages.start for ages in strong.values()), default=0)
    paths = {j: strong.get(j, range(first, first + 1)) for j in range(p, p + m)}
    pasts = sum(path.stop - first - 1 for path in paths.values())
    if free.size <= MAX_STATES:
        if sum(signal >= p for signal in realise(free.fits).signals) <= pasts + 2 * m:
            return free
        near = search(most, {j: range(first, path.stop + 1) for j, path in paths.items()})
        return near if near.size < free.size and not free.beats(near) else free
    for order in range(max(max(fit.orders.counts[:p]) for fit in free.fits), 0, -1):
        spare = min((MAX_STATES - p * order - pasts) // m, 2)
        if spare >= 0 or min(map(len, paths.values())) + spare >= order:
            near = search(order, {j: range(first, path.stop + spare) for j, path in paths.items()})
            return Choice(near.rankings, free.fits if free.beats(near) else None)
    raise InputError(
        f"The model needs {free.size} states, and the limit is {MAX_STATES}. The inputs have dead times from {first} "
        f"to {max(path.start for path in paths.values())} steps, and each step between them is a state. Log at a "
        "longer step, or split the plant into loops."
    )


def _search(
    segments: Sequence[Matrix], p: int, max_order: int, ages: Ages | None, *, centred: bool, fed_back: bool
) -> Choice:
    """Each output is first given poles of its own. An equation that uses the other outputs then takes its place:

    - if it is not clearly worse, and has fewer weights. The outputs of one plant share their poles, and a copy of them
      in each equation is fixed only loosely.
    - if it is not clearly worse, and saves a copy of a pole that does not fade. No input could hold both copies.
    - under feedback, if it is clearly better. A load that shows first in another output biases an equation without it.
    """
    inputs = range(p, segments[0].shape[1])

    def rank(i: int, others: Sequence[int], order: int, allowed: Ages | None) -> Ranking:
        return search_orders(segments, i, inputs, others, order, max_load=1, centred=centred, ages=allowed)

    def lasting(poles: Vector) -> int:
        return int((np.abs(poles) > 1 - FADES / sum(map(len, segments))).sum())

    rankings = [rank(i, (), max_order, ages) for i in range(p)]
    if not all(rankings):
        raise InputError(
            f"The log has too few rows without a break to fit a model: its longest run has {max(map(len, segments))}. "
            f"Record at least {100 * (1 + len(inputs))}."
        )
    for i in sorted(range(p), key=lambda i: -lasting(np.roots(rankings[i][0].A))) if p > 1 else ():
        fits, own = Choice(rankings).fits, rankings[i][0]
        around = ages or dict.fromkeys(inputs, range(max(realise(fits).delay - SLACK, 0), own.orders.reach + 1))
        coupled = rank(i, [j for j in range(p) if j != i], int(np.clip(own.orders.counts[i], 2, max_order)), around)
        lead, copies = _advantage(coupled[0], own) if coupled else -np.inf, lasting(_poles(fits))
        for fit in coupled:
            if (gain := lead - fit.bic + coupled[0].bic) < -CLEARLY:
                break
            saves = lasting(_poles([*fits[:i], fit, *fits[i + 1 :]])) < copies
            if _is_coupled(fit, p) and (len(fit.theta) < len(own.theta) or saves or (fed_back and gain > CLEARLY)):
                rankings[i] = [fit, *(other for other in (own, *coupled) if other is not fit)]
                break
    return Choice(rankings)


def _is_coupled(fit: Armax, p: int) -> bool:
    return sum(fit.orders.counts[:p]) > fit.orders.counts[fit.output]


def _poles(fits: Sequence[Armax]) -> Vector:
    state = realise(fits)
    return np.linalg.eigvals(state.matrix((fit.orders.terms, fit.theta) for fit in fits)[:, : state.size])


def _advantage(fit: Armax, other: Armax) -> float:
    """How much lower the BIC of the first is, on the rows that both can predict."""
    skip = max(fit.skip, other.skip)
    first, second = (one if one.skip == skip else refit(one, one.orders, skip) for one in (fit, other))
    return second.bic - first.bic


def _strong_paths(fits: Sequence[Armax]) -> dict[int, range]:
    """For each input, the ages that it has where it tells most about an output, and where no other input tells more."""
    p, inputs = len(fits), np.vstack(fits[0].segments).T[len(fits) :]
    shares = np.array(
        [
            [lfilter(np.convolve([*fit.coefficients(p + j), 0], fit.D), fit.C, u).std() for j, u in enumerate(inputs)]
            for fit in fits
        ]
    )
    shares /= shares.sum(axis=1, keepdims=True) + 1e-300
    strong = (shares > 0) & ((shares == shares.max(axis=0)) | (shares == shares.max(axis=1, keepdims=True)))
    found = {
        p + j: [fits[i].orders.ages(p + j) for i in np.flatnonzero(rows).tolist()] for j, rows in enumerate(strong.T)
    }
    return {j: range(min(a.start for a in ages), max(a.stop for a in ages)) for j, ages in found.items() if ages}
