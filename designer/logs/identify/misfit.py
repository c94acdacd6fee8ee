"""Quick tests of whether the past of a log predicts what its least-squares fit leaves unexplained."""

from dataclasses import dataclass

import numpy as np
import scipy.special

from designer.base.arrays import Matrix, Vector
from designer.base.limits import MAX_DELAY
from designer.logs.identify.residuals import Residuals
from designer.logs.read.segments import Log

MOST_STEPS = 12_000  # that are tested
FALSE_ALARMS = 0.004  # of each test, for a log that the fit describes exactly
STEPS_PER_TERM = 5


@dataclass(frozen=True, eq=False)
class Steps:
    """Some of a log's steps, each with the fit's regressors and residuals."""

    log: Log
    rows: Vector
    D: Matrix  # `[x, u]`, and a column of ones if the fit has an offset
    E: Matrix
    centred: bool

    @staticmethod
    def of(log: Log, lags: int, residuals: Residuals, earlier: int, *, centred: bool) -> "Steps":
        """Those with `earlier` more rows before them in their segment than the fit needs."""
        rows = residuals.rows
        oldest = rows - lags - earlier
        kept = np.flatnonzero((oldest >= 0) & (log.segment[np.maximum(oldest, 0)] == log.segment[rows]))
        if len(kept) > MOST_STEPS:
            kept = np.sort(np.random.default_rng(0).choice(kept, MOST_STEPS, replace=False))
        D = log.stacked(rows[kept], lags)
        if centred and len(D):
            D = np.column_stack([D - D.mean(axis=0), np.ones(len(D))])
        return Steps(log, rows[kept], D, residuals.values[kept], centred)

    def past(self, ages: range) -> Matrix:
        """Every signal at each of those ages."""
        values = self.log.values
        return np.hstack([values[self.rows - age] - values[self.rows[0]] * self.centred for age in ages])


def basis(columns: Matrix, beyond: Matrix | None = None) -> Matrix:
    """Orthonormal columns that span these, less what the orthonormal columns `beyond` span."""
    columns = columns / (np.linalg.norm(columns, axis=0) + 1e-300)
    U, sizes, _ = np.linalg.svd(columns if beyond is None else without(columns, beyond), full_matrices=False)
    return U[:, sizes > 1e-9]


def without(columns: Matrix, span: Matrix) -> Matrix:
    return columns - span @ (span.T @ columns)


def chance(E: Matrix, known: Matrix, extra: Matrix) -> Vector:
    """For each column of E, the chance that `extra` explains this much of it by accident. The F test, on two bases."""
    E, count = without(E, known), extra.shape[1]
    freedom = len(E) - known.shape[1] - count
    if not count or freedom < 1:
        return np.ones(E.shape[1])
    explained, left = ((extra.T @ E) ** 2).sum(axis=0), (without(E, extra) ** 2).sum(axis=0)
    return np.asarray(scipy.special.fdtrc(count, freedom, explained / count * freedom / (left + 1e-300)))


def suspect_readings(log: Log, lags: int, residuals: Residuals, *, centred: bool) -> list[int]:
    """The readings for which a richer fit is worth a search."""
    p, width = log.outputs, log.values.shape[1]
    least = np.ones(p)
    for earlier in (1, 2, 6):
        steps = Steps.of(log, lags, residuals, earlier, centred=centred)
        if len(steps.rows) < STEPS_PER_TERM * (steps.D.shape[1] + earlier):
            break
        known, past = basis(steps.D), steps.past(range(lags + 1, lags + earlier + 1))
        if earlier * width <= 24:
            least = np.minimum(least, chance(steps.E, known, basis(past, known)))
        for i in range(p if earlier < 6 else 0):
            least[i] = min(least[i], chance(steps.E[:, [i]], known, basis(past[:, i::width], known))[0])
        if earlier == 1:
            least = np.minimum(least, _dead_time_chance(steps, known))
    return np.flatnonzero((least < FALSE_ALARMS / p) & residuals.matter).tolist()


def _dead_time_chance(steps: Steps, known: Matrix) -> Vector:
    """The same for the one past input that explains most. Before its segment, an input is taken as constant."""
    log, E = steps.log, without(steps.E, known)
    ages = np.arange(1, min(MAX_DELAY, len(E) // 4) + 1)
    first = np.searchsorted(log.segment, log.segment[steps.rows])
    rows, share = np.maximum(steps.rows[:, None] - ages, first[:, None]), np.zeros(log.outputs)
    for column in log.values[:, log.outputs :].T:
        past = column[rows] - column[rows[0, 0]] * steps.centred
        size, past = np.linalg.norm(past, axis=0), without(past, known)
        past /= np.linalg.norm(past, axis=0) + 1e-9 * size + 1e-300
        share = np.maximum(share, ((past.T @ E) ** 2).max(axis=0) / ((E**2).sum(axis=0) + 1e-300))
    freedom, tries = len(E) - known.shape[1] - 1, len(ages) * len(log.input_names)
    return np.asarray(tries * scipy.special.fdtrc(1, freedom, freedom * share / np.maximum(1 - share, 1e-16)))
