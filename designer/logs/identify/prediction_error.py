"""ARMAX models of one column of a log, fitted by prediction error.

With y the column `output`, and s_j any column, y among them:

    y(t+1) = Σ_j Σ_k θ_jk s_j(t - delays[j] - k) + constant + C(q) e(t+1),    k < counts[j].

Only 1/C is run as a filter, so the plant may be unstable. The fit is consistent under feedback, if C is rich enough.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.signal import lfilter

from designer.base.arrays import Matrix, Vector

NOISE_RADIUS = 0.998  # C's roots stay within this, so that the predictor forgets its start
RESOLUTION = 1e-8  # errors below this share of a column's spread are taken for rounding
ITERATIONS = 30
SETTLED = 0.02  # a step that gains less than this in -2 log likelihood is the last


@dataclass(frozen=True)
class Orders:
    """The shape of a model, with one count and one delay for each column of the log."""

    counts: tuple[int, ...]  # how many samples of the column are used; 0 leaves it out
    delays: tuple[int, ...]  # the age of the newest of them; 0 is no dead time
    noise: int  # the degree of C; 0 is least squares

    @property
    def terms(self) -> list[tuple[int, int]]:
        """The column and the age of each coefficient."""
        return [(j, d + k) for j, (n, d) in enumerate(zip(self.counts, self.delays, strict=True)) for k in range(n)]

    @property
    def reach(self) -> int:
        """How many rows must come before the first that can be predicted."""
        return max((age + 1 for _, age in self.terms), default=1)

    @property
    def size(self) -> int:
        return sum(self.counts) + self.noise + 1


@dataclass(frozen=True, eq=False)
class Armax:
    segments: Sequence[Matrix]
    output: int
    orders: Orders
    skip: int  # rows at the start of each segment that are not predicted
    theta: Vector  # in the order of `orders.terms`
    constant: float
    C: Vector  # 1, c₁, c₂, …
    residuals: Vector  # e for the predicted rows, segment after segment
    variance: float  # of e

    @property
    def bic(self) -> float:
        """Lower is better. It compares fits to the same rows, which the same `skip` gives."""
        rows = len(self.residuals)
        return float(rows * np.log(self.variance) + self.orders.size * np.log(rows))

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
        """How each prediction moves with θ, the constant and C's coefficients, in that order."""
        tables = _tables(self.segments, self.output, self.orders, self.skip)
        return np.hstack([whiten(tables, self.C)[:, :-1], _noise_gradients(self.residuals, tables, self.C)])

    @cached_property
    def covariance(self) -> Matrix:
        """The sandwich covariance of θ, the constant and C's coefficients. It allows e's size to vary."""
        scale = np.maximum(np.linalg.norm(self.gradients, axis=0), 1e-150)
        U, s, Vt = np.linalg.svd(self.gradients / scale, full_matrices=False)
        errors = self.residuals / np.maximum(1 - (U**2).sum(axis=1), 0.05)  # as if each row had been left out
        half = (U * errors[:, None]) @ (Vt / np.maximum(s, 1e-14)[:, None] / scale)
        return half.T @ half


def fit_armax(
    segments: Sequence[Matrix], output: int, orders: Orders, skip: int | None = None, starts: Sequence[Vector] = ()
) -> Armax:
    """The model of these orders with the least squared prediction error that Gauss-Newton steps reach.

    Each segment has consecutive rows. Its first `skip` rows, at least `orders.reach`, are not predicted, and the rest
    must outnumber the coefficients. The steps set out from the best guess at C in `starts`. Without any, they are taken
    twice, from white equation errors and from white sensor noise.
    """
    skip = orders.reach if skip is None else skip
    tables = _tables(segments, output, orders, skip)
    spread = np.concatenate([table[:, -1] for table in tables]).std()
    floor = max(float(RESOLUTION * spread) ** 2, 1e-200)
    if starts:
        points = [min((_Point(tables, _stable(C, orders.noise)) for C in starts), key=lambda point: point.loss)]
    else:
        guesses = [np.ones(1), np.poly(np.full(min(orders.noise, max(orders.counts[output], 1)), 0.8))]
        points = [_Point(tables, _stable(C, orders.noise)) for C in guesses[: 1 + bool(orders.noise)]]
    best = min((_descend(tables, point, floor) for point in points), key=lambda point: point.loss)
    free = max(len(best.errors) - len(tables) * orders.noise, 1)
    theta, constant = best.weights[:-1], float(best.weights[-1])
    return Armax(segments, output, orders, skip, theta, constant, best.C, best.errors, max(best.loss / free, floor))


def whiten(tables: Sequence[Matrix], C: Vector) -> Matrix:
    """Each table's columns through 1/C, stacked, less whatever the filter's unknown first state could explain."""
    if len(C) == 1:
        return np.vstack(tables)
    degree, longest = len(C) - 1, max(len(table) for table in tables)
    free = lfilter([1.0], C, np.eye(degree, longest)).T
    filtered = []
    for table in tables:
        rows, start = lfilter([1.0], C, table.T).T, free[: len(table)]
        filtered.append(rows - start @ least_squares(start, rows))
    return filtered[0] if len(filtered) == 1 else np.vstack(filtered)


def least_squares(X: Matrix, Y: Matrix) -> Matrix:
    """By QR, with a trace of ridge that settles columns which repeat each other."""
    rows, k = X.shape
    stacked = np.zeros((rows + k, k + Y.shape[1]), order="F")
    stacked[:rows, :k], stacked[:rows, k:] = X, Y
    stacked[rows + np.arange(k), np.arange(k)] = 1e-12 * np.sqrt(np.einsum("ij,ij->j", X, X)) + 1e-150
    R = lapack.dgeqrf(stacked, overwrite_a=True)[0]
    return np.asarray(lapack.dtrtrs(R[:k, :k], R[:k, k:])[0])


class _Point:
    """A guess at C with the best θ and constant for it, which least squares gives."""

    def __init__(self, tables: Sequence[Matrix], C: Vector) -> None:
        filtered = whiten(tables, C)
        self.C, self.regressors = C, filtered[:, :-1]
        self.weights = least_squares(self.regressors, filtered[:, -1:])[:, 0]
        self.errors = filtered[:, -1] - self.regressors @ self.weights
        self.loss = float(self.errors @ self.errors)


def _descend(tables: Sequence[Matrix], point: _Point, floor: float) -> _Point:
    degree, rows = len(point.C) - 1, len(point.errors)
    for _ in range(ITERATIONS if degree and point.loss > rows * floor else 0):
        gradients = np.hstack([point.regressors, _noise_gradients(point.errors, tables, point.C)])
        step = np.append(0.0, least_squares(gradients, point.errors[:, None])[-degree:, 0])
        trials = (_Point(tables, _stable(point.C + share * step, degree)) for share in (1, 0.4, 0.1, 0.02))
        last, point = point, next((trial for trial in trials if trial.loss < point.loss), point)
        if rows * (last.loss - point.loss) <= SETTLED * last.loss:
            break
    return point


def _tables(segments: Sequence[Matrix], output: int, orders: Orders, skip: int) -> list[Matrix]:
    """For each segment that is long enough: the regressors, ones, and the target."""
    tables, terms = [], orders.terms
    for segment in segments:
        if (end := len(segment)) > skip:
            columns = [segment[skip - 1 - age : end - 1 - age, j] for j, age in terms]
            tables.append(np.array([*columns, np.ones(end - skip), segment[skip:, output]]).T)
    return tables


def _noise_gradients(errors: Vector, tables: Sequence[Matrix], C: Vector) -> Matrix:
    pasts, start = [], 0
    for table in tables:
        past = np.zeros((len(table), len(C) - 1), order="F")
        for age in range(1, min(len(C), len(table))):
            past[age:, age - 1] = errors[start : start + len(table) - age]
        pasts.append(past)
        start += len(table)
    return whiten(pasts, C)


def _stable(C: Vector, degree: int) -> Vector:
    """C with this degree and its roots within NOISE_RADIUS. Its smallest roots are dropped, or zeros are added."""
    roots = np.roots(C) if degree else np.zeros(0)
    size = np.maximum(np.abs(roots), 1e-150)
    if len(C) > degree + 1 or (size > NOISE_RADIUS).any():
        roots = roots / size * np.minimum(np.minimum(size, 1 / size), NOISE_RADIUS)
        roots = roots[np.argsort(-size)[:degree]]
        if np.count_nonzero(roots.imag) % 2:  # half of a pair is left
            roots[-1] = roots[-1].real
        C = np.atleast_1d(np.poly(roots).real)
    return np.concatenate([C, np.zeros(degree + 1 - len(C))])
