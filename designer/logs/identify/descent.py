"""Gauss-Newton steps on a noise model. At each, least squares finds the weights of the regressors."""

import numpy as np

from designer.base.arrays import Matrix, Vector
from designer.logs.identify.whitening import Whitener, least_squares, stable

ITERATIONS = 30
NUDGE = 1e-9  # of a coefficient of C or D, to find a derivative
SETTLED = 0.05  # a step that gains less than this in -2 log likelihood is the last


class Point:
    """A noise model, with the best weights for it.

    The table has the regressors and then the target. The prior has more such rows, whose errors are white as they are.
    """

    def __init__(self, table: Matrix, whiten: Whitener, prior: Matrix | None = None) -> None:
        filtered = whiten(table) if prior is None else np.vstack([whiten(table), prior])
        self.table, self.whiten, self.prior, self.regressors = table, whiten, prior, filtered[:, :-1]
        self.weights = least_squares(self.regressors, filtered[:, -1:])[:, 0]
        self.errors = filtered[:, -1] - self.regressors @ self.weights
        self.loss = float(self.errors @ self.errors) * whiten.weight**2

    def gradients(self) -> Matrix:
        """How each prediction moves with the weights, and with the coefficients of C and of D."""
        whiten, noise = self.whiten, self.table[:, -1:] - self.table[:, :-1] @ self.weights[:, None]
        steps = NUDGE * np.eye(len(whiten.C) + len(whiten.D) - 2)
        nudged = (Whitener(*self.moved(step), whiten.lengths) for step in steps)
        errors = np.hstack([whiten(noise), *(other(noise) * (other.weight / whiten.weight) for other in nudged)])
        gradients = np.zeros((len(self.errors), len(self.weights) + len(steps)))
        gradients[:, : len(self.weights)] = self.regressors
        gradients[: len(errors), len(self.weights) :] = (errors[:, :1] - errors[:, 1:]) / NUDGE
        return gradients

    def moved(self, step: Vector) -> tuple[Vector, Vector]:
        C, D = self.whiten.C, self.whiten.D
        return C + np.append(0.0, step[: len(C) - 1]), D + np.append(0.0, step[len(C) - 1 :])


def descend(point: Point, floor: float, radius: float) -> Point:
    """A loss under the floor is rounding, and is left as it is. C's roots stay within the radius."""
    noise, load, lengths = len(point.whiten.C) - 1, len(point.whiten.D) - 1, point.whiten.lengths
    for _ in range(ITERATIONS if noise + load and point.loss > floor else 0):
        last, step = point, least_squares(point.gradients(), point.errors[:, None])[-noise - load :, 0]
        for C, D in (last.moved(share * step) for share in (1, 0.4, 0.1, 0.02)):
            trial = Point(point.table, Whitener(stable(C, noise, radius), stable(D, load), lengths), point.prior)
            if trial.loss < point.loss:
                point = trial
                break
        if len(point.errors) * (last.loss - point.loss) <= SETTLED * last.loss:
            break
    return point
