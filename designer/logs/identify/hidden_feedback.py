"""The plants that a log cannot tell apart if it was recorded under feedback from signals that it lacks.

A fit takes ν, the part of an input that the logged past does not explain, for a random signal that was added. But a
hand, or a controller with a better sensor, makes ν follow the plant's hidden motion, so that ν foretells the next
reading without causing it. Adding any multiple δ of the input's equation to a reading's gives a plant that explains the
log exactly as well. δ is small beside the input's true effect only if a strong random signal was added.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from designer.base.arrays import Matrix, Vector
from designer.logs.identify.equations import Equation, realised
from designer.logs.identify.misfit import MOST_STEPS, STEPS_PER_TERM, basis, chance
from designer.logs.read.segments import Log

MOST_AGES = 6
FALSE_ALARMS = 1e-4
FORETOLD = 0.5  # the share of a reading's prediction error that ν is allowed to foretell
REWEIGHTINGS = 12
MOST_PAIRS = 4  # of a reading and an input
Feedback = tuple[Matrix, float]  # the weights that give ν, and δ for a prediction error of 1


def lookalikes(
    feedbacks: Sequence[Feedback], equations: Sequence[Equation], readings: Sequence[int]
) -> tuple[tuple[Matrix, Matrix], ...]:
    """A and B of such plants, from those readings' equations. There are none for a log without feedback."""
    plants = []
    for i, (feedback, per_error) in [(i, found) for i in readings for found in feedbacks][:MOST_PAIRS]:
        own = equations[i]
        change = np.column_stack([np.convolve(own.C, column) for column in feedback.T]) * per_error * own.rms
        ages = max(len(change), len(own.weights))
        weights, change = (np.pad(table, ((0, ages - len(table)), (0, 0))) for table in (own.weights, change))
        for sign in (1, -1):
            tables = [weights + sign * change if other is own else other.weights for other in equations]
            plants.append(realised(tables, 0))
    return tuple(plants)


def is_backwards(log: Log, feedbacks: Sequence[Feedback], equations: Sequence[Equation]) -> bool:
    """Whether the fit has taken the feedback for the plant, in a log with one reading and one input.

    The fit's weights on the input then nearly cancel, and by them the feedback pushed the reading away.
    """
    if log.values.shape[1] != 2:
        return False
    effect = equations[0].weights[:, 1]
    for feedback, _ in feedbacks:
        response = -feedback[:, 0]
        if abs(response[0]) > np.abs(response).max() / 2 and abs(effect.sum()) < abs(effect[0]) / 2:
            return bool(response[0] * effect[0] > 0 and response[0] * effect.sum() > 0)
    return False


def logged_feedbacks(log: Log) -> Iterator[Feedback]:
    """One for each input that follows the readings."""
    p, width = log.outputs, log.values.shape[1]
    ages = int(np.clip(24 // width, 2, MOST_AGES))
    rows = log.rows_with(ages, 0)[:MOST_STEPS]
    if len(rows) < STEPS_PER_TERM * (ages + 1) * width:
        return
    table = np.hstack([log.values[rows - age] for age in range(ages + 1)])
    table -= table.mean(axis=0)
    signal, age = np.arange(table.shape[1]) % width, np.arange(table.shape[1]) // width
    used, size = (signal < p) | (age > 0), np.linalg.norm(table, axis=0) + 1e-300
    known = basis(table[:, used & (signal >= p)])
    for j in p + np.flatnonzero(chance(table[:, p:width], known, basis(table[:, signal < p], known)) < FALSE_ALARMS):
        weights = np.eye(len(used))[j]
        weights[used] = -np.linalg.lstsq(table[:, used] / size[used], table[:, j], rcond=1e-9)[0] / size[used]
        nu = table @ weights
        steady = min(nu.std(), _steady_part(table[:, used] / size[used], nu))
        if steady > 1e-7 * table[:, j].std():
            yield weights.reshape(ages + 1, width), FORETOLD * steady / nu.var()


def _steady_part(known: Matrix, nu: Vector) -> float:
    """The size of ν at most steps. Feedback acts at every step, so the jumps of a held signal are no part of it.

    Reweighting finds the fit with the least absolute errors, which such jumps do not disturb.
    """
    known, errors = np.column_stack([known, np.full(len(nu), len(nu) ** -0.5)]), nu
    for _ in range(REWEIGHTINGS):
        root = (np.abs(errors) + 1e-6 * nu.std() + 1e-300) ** -0.5
        errors = nu - known @ np.linalg.lstsq(known * root[:, None], nu * root, rcond=1e-9)[0]
    return float(1.48 * np.median(np.abs(errors)))
