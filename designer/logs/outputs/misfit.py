"""What the chosen equations leave unexplained, and the warnings that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import scipy.special

from designer.base.arrays import Matrix, Vector
from designer.logs.identify.residuals import DELAYS, FALSE_ALARMS, NEGLIGIBLE, OUTLIER
from designer.logs.read.segments import Log

if TYPE_CHECKING:
    from designer.logs.identify.prediction_error import Armax

WORTH_A_WARNING = 0.2  # a weaker correlation leaves under 4% of the errors' variance to explain


@dataclass(frozen=True, eq=False)
class Misfit:
    """The errors of prediction of one output."""

    values: Vector
    rows: Vector  # the log's row that each one is of
    own: Vector  # by lag from 1: their correlation with themselves
    with_inputs: Matrix  # by lag and input
    threshold: float  # a correlation beyond this is no accident
    matters: bool  # whether they are more than the rounding of printed numbers

    @property
    def strongest(self) -> float:
        return float(max(np.abs(self.own).max(), np.abs(self.with_inputs).max())) * self.matters


def find_misfit(fit: "Armax", rows: Sequence[Vector], log: Log) -> Misfit:
    """`rows` has the log's row for each row of the fit's segments."""
    at, errors = np.concatenate([numbers[fit.skip :] for numbers in rows]), fit.residuals
    inputs = log.values[at, log.outputs :]
    past = np.column_stack([errors, inputs - inputs.mean(axis=0)])
    past /= np.linalg.norm(past, axis=0) + 1e-100
    found = np.array([past[lag:, 0] @ past[:-lag] for lag in range(1, DELAYS + 1)])
    threshold = float(-scipy.special.ndtri(FALSE_ALARMS / (2 * found.size)) / np.sqrt(len(errors)))
    matters = fit.variance**0.5 > 100 * NEGLIGIBLE * log.values[at, fit.output].std()
    return Misfit(errors, at, found[:, 0], found[:, 1:], threshold, bool(matters))


def misfit_warnings(misfits: Sequence[Misfit], log: Log) -> list[str]:
    warnings = []
    for name, misfit in zip(log.state_names, misfits, strict=True):
        sizes = np.abs(misfit.values) / max(float(np.sqrt((misfit.values**2).mean())), 1e-300) * misfit.matters
        if sizes.max() > OUTLIER:
            warnings.append(
                f"At {log.place(int(misfit.rows[sizes.argmax()]))}, `{name}` misses the fit by {sizes.max():.0f} times "
                "the usual amount. If that is a glitch or a gap, blank the value, which splits the log there."
            )
        if misfit.strongest > max(misfit.threshold, WORTH_A_WARNING):
            warnings.append(
                f"The best linear model leaves errors in `{name}` with a correlation of {misfit.strongest:.2f}, so the "
                "stated confidence may be optimistic. Record nearer the operating point, where the plant is more "
                "nearly linear, or with a finer sensor."
            )
    return warnings
