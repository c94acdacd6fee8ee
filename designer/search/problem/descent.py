"""Finds the multipliers that make a game's bound least."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from designer.base.arrays import Matrix, Vector
from designer.search.problem.game import Stage, fixed_point

NUDGE = 1e-5
LONGEST_STEP = 3.0
ENOUGH = 2e-3  # a relative gain that is not worth another step


@dataclass(frozen=True, eq=False)
class Bounds:
    """A family of bounds, `factor · (trace(weight · stage(V)) + constant)`, where V is the stage's fixed point."""

    at: Callable[[Matrix], tuple[Stage, Vector, Vector, Vector]]  # for each point: stage, shortfall, factor, constant
    weight: Matrix

    def logarithms(self, points: Matrix) -> tuple[Vector, Matrix]:
        """Infinite where the game is lost. Each V is returned too."""
        stage, shortfall, factor, constant = self.at(points)
        size = stage.A.shape[1]
        V, shortfall = fixed_point(Stage(stage.A[:, :, :size], stage.G, stage.H[:, :size, :size]), shortfall)
        values = np.full(len(points), np.inf)
        for k in np.flatnonzero(shortfall == 0):
            value = factor[k] * (np.sum(self.weight * Stage(*(M[k] for M in stage)).applied(V[k])) + constant[k])
            values[k] = math.log(value) if 0 < value < math.inf else math.inf
        return values, V

    def gradient(self, point: Vector, V: Matrix) -> Vector:
        """V moves with the point, but one Lyapunov equation gives the effect of that for every direction."""
        stage, shortfall, factor, constant = self.at(point + NUDGE * np.eye(len(point) + 1, len(point), -1))
        size = len(V)
        loop = np.linalg.solve(np.eye(size) - stage.G[0] @ V, stage.A[0])
        felt, power = loop @ self.weight @ loop.T, loop[:, :size]
        for _ in range(30):
            felt, power = felt + power @ felt @ power.T, power @ power
            if np.abs(power).max() < 1e-4:
                break
        images = stage.applied(V)
        changes = np.sum((self.weight + np.pad(felt, (0, len(self.weight) - size))) * (images - images[0]), axis=(1, 2))
        values = factor * (np.sum(self.weight * images[0]) + changes + constant)
        return np.nan_to_num(np.where(shortfall[1:] > 0, 1, np.log(values[1:] / values[0]) / NUDGE))


def descend(bounds: Bounds, starts: Matrix, steps: int) -> tuple[Vector, Matrix] | None:
    """BFGS from the best of the starts. Returns the point and its V, or None if the game is lost at every start."""
    with np.errstate(all="ignore"):
        try:
            values, forms = bounds.logarithms(starts)
        except np.linalg.LinAlgError:
            return None
        best = int(values.argmin())
        if not np.isfinite(values[best]):
            return None
        point, value, V = starts[best], values[best], forms[best]
        try:
            slope, inverse, slow = bounds.gradient(point, V), 4 * np.eye(len(point)), 0
            for _ in range(steps):
                move = -inverse @ slope
                trials = point + np.outer([1, 0.3, 0.08, 0.015], move / max(np.abs(move).max() / LONGEST_STEP, 1))
                values, forms = bounds.logarithms(trials)
                best = int(values.argmin())
                if not values[best] < value:
                    break
                slow = slow + 1 if value - values[best] < ENOUGH else 0
                move, point, value, V = trials[best] - point, trials[best], values[best], forms[best]
                if slow == 2:
                    break
                turn = bounds.gradient(point, V) - slope
                slope = slope + turn
                if move @ turn > 1e-12:
                    keep = np.eye(len(point)) - np.outer(move, turn) / (move @ turn)
                    inverse = keep @ inverse @ keep.T + np.outer(move, move) / (move @ turn)
        except np.linalg.LinAlgError:
            pass
    return point, V
