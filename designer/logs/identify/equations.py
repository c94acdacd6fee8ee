"""A fit as one difference equation for each reading, and the same fit in state space."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from designer.base.arrays import Matrix, Vector, psd_factor

if TYPE_CHECKING:
    from designer.logs.identify.prediction_error import Armax


@dataclass(frozen=True, eq=False)
class Equation:
    """A reading's next value is `Σ weights[age, signal] · signal(t - age) + C(q) e`. The signals are `[y, u]`."""

    weights: Matrix
    spread: Matrix  # times standard normal numbers, it is the error in `weights`
    C: Vector
    errors: Vector  # e
    error_ratio: float = 1.0  # the RMS of e over that of least squares

    @staticmethod
    def of(fit: "Armax", error_ratio: float = 1.0) -> "Equation":
        """The fit's equation is multiplied by D, which makes a slow load a state that no input moves."""
        root = psd_factor(fit.covariance)
        table = np.zeros((fit.orders.reach, len(fit.orders.counts), 1 + len(root)))
        for (signal, age), weight, error in zip(fit.orders.terms, fit.theta, root, strict=False):
            table[age, signal] = weight, *error
        table = np.apply_along_axis(np.convolve, 0, table, fit.D)
        table[: len(fit.D) - 1, fit.output, 0] -= fit.D[1:]
        return Equation(table[:, :, 0], table[:, :, 1:], fit.C, fit.residuals, error_ratio)

    @property
    def rms(self) -> float:
        return float(np.sqrt((self.errors**2).mean()))


def dead_time(tables: Sequence[Matrix]) -> int:
    """The age of the newest input that any of these tables of weights uses."""
    p = len(tables)
    return min((int(age) for table in tables for age in np.flatnonzero(table[:, p:].any(axis=1))), default=0)


def realised(tables: Sequence[Matrix], delay: int) -> tuple[Matrix, Matrix]:
    """A and B in observer form: the readings, then for each a chain that carries the past's part in its future."""
    p, chains = len(tables), []
    for table in tables:
        chain = np.hstack([table[:, :p], np.pad(table[delay:, p:], ((0, min(delay, len(table))), (0, 0)))])
        chains.append(chain[: np.flatnonzero(chain.any(axis=1)).max(initial=0) + 1])
    n, start = sum(map(len, chains)), p
    A, B = np.zeros((n, n)), np.zeros((n, tables[0].shape[1] - p))
    for i, chain in enumerate(chains):
        states = [i, *range(start, start + len(chain) - 1)]
        A[states, :p], B[states] = chain[:, :p], chain[:, p:]
        A[states[:-1], states[1:]] = 1
        start += len(chain) - 1
    return A, B


def describe(equations: Sequence[Equation], lags: int) -> str:
    """What these have that least squares with `lags` past samples lacks."""
    tables = [equation.weights for equation in equations]
    past, delay = max(np.count_nonzero(table, axis=0).max() for table in tables) - 1, dead_time(tables)
    longest = max(int((table != 0).argmax(axis=0).max()) for table in tables)
    parts = [f"{past} past sample{'s' * int(past > 1)}"] * int(past > lags)
    parts += [f"a dead time of {'up to ' * (longest > delay)}{longest} step{'s' * (longest > 1)}"] * bool(longest)
    parts += ["a noise model"] * any(len(equation.C) > 1 for equation in equations)
    return "a fit with " + " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
