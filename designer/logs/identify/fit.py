"""The least-squares fit of `y₊ = Z [x; u] + c`, from which every kind of noise makes its plant set."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from designer.base.arrays import Matrix, Vector, symmetric
from designer.base.errors import InputError

BLOCK = 1 << 14
LEAST_EXCITATION = 1e-6  # below this, float64 cannot hold Q
EPSILON = float(np.finfo(float).eps)
SHARE = 1e-6  # of the noise that is set aside to absorb rounding


@dataclass(frozen=True, eq=False)
class Fit:
    """Any plant `Z + Δ`, whose prediction at `mean` is `next_mean + δ`, leaves residuals W with

        W Wᵀ = E Eᵀ + Δ Q Δᵀ + δ δᵀ / offset_leverage.

    Without centring, the means, δ and `offset_leverage` are zero.
    """

    Z: Matrix
    Q: Matrix
    EE: Matrix
    mean: Vector
    next_mean: Vector
    offset_leverage: float
    steps: int
    rounding: Vector  # for each row of W, a bound on the norm of what float64 has added to it

    @property
    def centred(self) -> bool:
        return self.offset_leverage > 0

    @property
    def rms(self) -> Vector:
        return np.sqrt(np.diag(self.EE) / self.steps)

    @property
    def independence(self) -> Vector:
        """For each entry of `[x, u]`, the share of its movement that the others do not explain."""
        size = np.sqrt(np.diag(self.Q))
        return np.diag(np.linalg.inv(self.Q / np.outer(size, size))) ** -0.5

    def residuals(self, D: Matrix, Y: Matrix) -> Matrix:
        return Y - self.next_mean - (D - self.mean) @ self.Z.T

    def with_rounding(self, energy: Matrix) -> Matrix:
        """A bound on `W Wᵀ` widened for rounding, by `(W + F)(W + F)ᵀ ⪯ (1 + τ) W Wᵀ + (1 + 1/τ) F Fᵀ`."""
        pad = (1 + 1 / SHARE) * len(energy) * self.rounding**2 + 1e-12 * np.diag(energy)
        return (1 + SHARE) * symmetric(energy) + np.diag(pad)


def least_squares(
    D: Matrix, Y: Matrix, names: Sequence[str], *, centred: bool, weigh: Callable[[Matrix], Matrix] | None = None
) -> Fit:
    """D and Y have a row for each step. `weigh` multiplies such a table from the left, for a weighted fit.

    Householder QR gives the exact fit to data whose columns are off by a small multiple of ε times their norms.
    That is the same as a little more noise, which `rounding` bounds.
    """
    steps, k = D.shape
    if steps < k + centred:
        raise InputError(
            f"The log has {steps} usable steps, too few to fit {k + centred} numbers for each state. "
            f"Record at least {20 * (k + centred)} rows without a break."
        )
    centre = np.concatenate([D.mean(axis=0), Y.mean(axis=0)]) * centred
    size = len(centre) + centred
    T, squares, block = np.zeros((size, size)), np.zeros(len(centre)), steps if weigh else BLOCK
    for start in range(0, steps, block):
        table = np.hstack([D[start : start + block], Y[start : start + block]])
        squares += ((weigh(table) if weigh else table) ** 2).sum(axis=0)
        table = np.hstack([np.ones((len(table), int(centred))), table - centre])
        T = np.asarray(np.linalg.qr(np.vstack([T, weigh(table) if weigh else table]), mode="r"))
    offset_leverage = 0.0
    if centred:
        centre, offset_leverage, T = centre + T[0, 1:] / T[0, 0], T[0, 0] ** -2, T[1:, 1:]
    norms, raw_norms = np.linalg.norm(T, axis=0), np.sqrt(squares)
    _check_excitation(T[:k, :k], raw_norms[:k], names)
    Z = scipy.linalg.solve_triangular(T[:k, :k], T[:k, k:]).T
    Q = symmetric(T[:k, :k].T @ T[:k, :k])
    error = 512 * EPSILON * norms + 8 * EPSILON * raw_norms
    return Fit(
        Z=Z,
        Q=Q - k * k * EPSILON * np.diag(np.diag(Q)),  # rounded down, which widens the set
        EE=symmetric(T[k:, k:].T @ T[k:, k:]),
        mean=centre[:k],
        next_mean=centre[k:],
        offset_leverage=float(offset_leverage),
        steps=steps,
        rounding=error[k:] + np.abs(Z) @ error[:k],
    )


def _check_excitation(T: Matrix, raw_norms: Vector, names: Sequence[str]) -> None:
    norms = np.linalg.norm(T, axis=0)
    still = [
        f"`{name}`" for name, norm, raw in zip(names, norms, raw_norms, strict=True) if norm <= 1e-13 * raw + 1e-40
    ]
    if still:
        raise InputError(
            f"The log has too little excitation: nothing changes in {', '.join(still)}. Check the columns, or record "
            "again while each input switches at random between two levels."
        )
    _, sizes, directions = np.linalg.svd(T / norms)
    if sizes[-1] < LEAST_EXCITATION:
        tied = [f"`{name}`" for name, weight in zip(names, directions[-1], strict=True) if abs(weight) > 1e-3]
        raise InputError(
            f"The log has too little excitation: {', '.join(tied)} move together, so their effects cannot be told "
            "apart. Record again with a random signal of its own added to each input, also under feedback. "
            "If one state only repeats others, leave it out, or lower `log.lags`."
        )
