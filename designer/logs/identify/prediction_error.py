"""ARMAX models of one column of a log, fitted by prediction error.

With y the column `output`, and s_j any column, y among them:

    y(t+1) = Σ_j Σ_k θ_jk s_j(t - delays[j] - k) + constant + C(q)/D(q) e(t+1),    k < counts[j].

D is 1 unless asked for. It stands for a slow load, which would otherwise pass for a pole of the plant. Only D/C is run
as a filter, so the plant may be unstable. The fit is consistent under feedback, if C and D are rich enough.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from designer.base.arrays import Matrix, Vector
from designer.logs.identify.descent import Point, descend
from designer.logs.identify.whitening import NOISE_RADIUS, ONE, Whitener, stable

RESOLUTION = 1e-8  # errors below this share of a column's spread are taken for rounding


@dataclass(frozen=True)
class Orders:
    """The shape of a model, with one count and one delay for each column of the log."""

    counts: tuple[int, ...]  # how many samples of the column are used; 0 leaves it out
    delays: tuple[int, ...]  # the age of the newest of them; 0 is no dead time
    noise: int  # the degree of C; 0 is least squares
    load: int = 0  # the degree of D
    centred: bool = True  # whether there is a constant

    @property
    def terms(self) -> list[tuple[int, int]]:
        """The column and the age of each coefficient."""
        return [(j, d + k) for j, (n, d) in enumerate(zip(self.counts, self.delays, strict=True)) for k in range(n)]

    @property
    def reach(self) -> int:
        """How many rows must come before the first that can be predicted."""
        return max((age + 1 for _, age in self.terms), default=1) + self.load

    @property
    def size(self) -> int:
        return sum(self.counts) + self.noise + self.load + self.centred

    def ages(self, column: int) -> range:
        return range(self.delays[column], self.delays[column] + self.counts[column])

    def using(self, column: int, ages: range) -> "Orders":
        """The same, with these ages of that column."""
        counts, delays = list(self.counts), list(self.delays)
        counts[column], delays[column] = len(ages), ages.start if ages else 0
        return replace(self, counts=tuple(counts), delays=tuple(delays))


@dataclass(frozen=True, eq=False)
class Armax:
    segments: Sequence[Matrix]
    output: int
    orders: Orders
    skip: int  # rows at the start of each segment that are not predicted
    theta: Vector  # in the order of `orders.terms`
    constant: float
    C: Vector  # 1, c₁, c₂, …
    D: Vector
    residuals: Vector  # e for the predicted rows, segment after segment
    variance: float  # of e
    deviance: float  # -2 log likelihood, less a constant
    prior: Matrix | None = None  # as `fit_armax` took it
    radius: float = NOISE_RADIUS  # within which C's roots were kept

    @property
    def bic(self) -> float:
        """Lower is better. It compares fits to the same rows, which the same `skip` gives."""
        rows, size = len(self.residuals), self.orders.size
        return self.deviance + size * float(np.log(rows)) * rows / max(rows - size - 1, 1)  # stricter on few rows

    def coefficients(self, column: int) -> Vector:
        """The weights of one column by age, with zeros for its dead time."""
        start, count = sum(self.orders.counts[:column]), self.orders.counts[column]
        return np.concatenate([np.zeros(self.orders.delays[column] if count else 0), self.theta[start : start + count]])

    @property
    def A(self) -> Vector:
        """1, a₁, a₂, …: its roots are the poles."""
        return np.concatenate([[1.0], -self.coefficients(self.output)])

    @cached_property
    def gradients(self) -> Matrix:
        """How each prediction, and then each row of the prior, moves with θ, the constant, and C's and D's weights."""
        table, lengths = tabulate(self.segments, self.output, self.orders, self.skip)
        return Point(table, Whitener(self.C, self.D, lengths), self.prior).gradients()

    @cached_property
    def covariance(self) -> Matrix:
        """The sandwich covariance of θ, the constant, and C's and D's coefficients. It allows e's size to vary."""
        gradients = self.gradients[: len(self.residuals)]
        scale = np.maximum(np.linalg.norm(gradients, axis=0), 1e-150)
        U, s, Vt = np.linalg.svd(gradients / scale, full_matrices=False)
        errors = self.residuals / np.maximum(1 - (U**2).sum(axis=1), 0.05)  # as if each row had been left out
        half = (U * errors[:, None]) @ (Vt / np.maximum(s, 1e-14)[:, None] / scale)
        return half.T @ half


def fit_armax(
    segments: Sequence[Matrix],
    output: int,
    orders: Orders,
    skip: int | None = None,
    starts: Sequence[Vector] = (),
    load_starts: Sequence[Vector] = (np.array([1, -0.95]),),
    prior: Matrix | None = None,
    radius: float = NOISE_RADIUS,
) -> Armax:
    """The likeliest model of these orders that Gauss-Newton steps reach.

    Each segment has consecutive rows. Its first `skip` rows, at least `orders.reach`, are not predicted, and the rest
    must outnumber the coefficients. The steps set out from the best guesses at C and D in `starts` and `load_starts`.
    With no guess at C they are taken twice: from white errors in the equation, and from smoothed ones.
    Each row of `prior` is one more equation, with an error as large as e: factors of θ and the constant, and their sum.
    """
    skip = orders.reach if skip is None else skip
    table, lengths = tabulate(segments, output, orders, skip)
    floor = len(table) * max(float(RESOLUTION * table[:, -1].std()) ** 2, 1e-200)
    loads = [stable(D, orders.load) for D in load_starts] if orders.load else [ONE]

    def descend_from(guesses: Sequence[Vector]) -> Point:
        points = (
            Point(table, Whitener(stable(C, orders.noise, radius), D, lengths), prior) for C in guesses for D in loads
        )
        return descend(min(points, key=lambda point: point.loss), floor, radius)

    if starts or not orders.noise:
        best = descend_from(starts if orders.noise else [ONE])
    else:
        smooth = np.poly(np.full(min(orders.noise, max(orders.counts[output], 1)), 0.8))
        best = min(descend_from([ONE]), descend_from([smooth]), key=lambda point: point.loss)
    rows, k = sum(lengths), sum(orders.counts)
    constant = best.weights[k:].sum()
    if orders.load and orders.centred:  # a load that wanders leaves the constant loose, so its mean is taken
        constant = (table[:, -1] - table[:, :k] @ best.weights[:k]).mean()
    return Armax(
        segments=segments,
        output=output,
        orders=orders,
        skip=skip,
        theta=best.weights[:k],
        constant=float(constant),
        C=best.whiten.C,
        D=best.whiten.D,
        residuals=best.errors[:rows],
        variance=max(float(best.errors @ best.errors), floor) / max(rows - orders.size, 1),
        deviance=rows * float(np.log(max(best.loss, floor) / rows)),
        prior=prior,
        radius=radius,
    )


def tabulate(segments: Sequence[Matrix], output: int, orders: Orders, skip: int) -> tuple[Matrix, list[int]]:
    """The regressors, any column of ones, and the target; and how many rows of each segment are predicted.

    Before those, each segment has a row for each root of D.
    """
    terms, long = [*orders.terms, (output, -1)], [segment for segment in segments if len(segment) > skip]
    table = np.hstack(
        [[rows[skip - orders.load - 1 - age : len(rows) - 1 - age, j] for j, age in terms] for rows in long]
    )
    if orders.centred:
        table = np.insert(table, -1, 1.0, axis=0)
    return table.T, [len(rows) - skip for rows in long]
