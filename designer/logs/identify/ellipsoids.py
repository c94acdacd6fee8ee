"""The plants that a fit and a noise assumption leave possible."""

from dataclasses import dataclass

import numpy as np
import scipy.special

from designer.base.arrays import Matrix, is_positive_definite, symmetric
from designer.base.errors import InputError
from designer.logs.identify.fit import Fit
from designer.logs.identify.noise import Noise
from designer.model.state_layout import StateLayout


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """The rows of `[A B]` that were fitted, as `Z + Δ`, with `Δ Q Δᵀ + δ δᵀ / offset_leverage ⪯ R` as in `Fit`."""

    Z: Matrix
    Q: Matrix
    R: Matrix

    @property
    def spread(self) -> Matrix:
        """How far each entry of Z can be off."""
        size = np.sqrt(np.diag(self.Q))
        return np.sqrt(np.outer(np.diag(self.R), np.diag(np.linalg.inv(self.Q / np.outer(size, size))))) / size


def ellipsoid(fit: Fit, noise: Noise, lags: int) -> Ellipsoid | None:
    """None if the noise could hide all the excitation. R is indefinite if the log contradicts the noise."""
    if noise.kind == "identified":
        return Ellipsoid(fit.Z, fit.Q, np.zeros_like(fit.EE))
    if noise.kind == "statistical":
        return Ellipsoid(fit.Z, fit.Q, fit.with_rounding(_quantile(fit, noise.confidence) * fit.EE))
    if noise.kind == "measurement":
        return _errors_in_variables(fit, noise, lags)
    return Ellipsoid(fit.Z, fit.Q, fit.with_rounding(noise.energy(fit.steps)) - fit.EE)


def _quantile(fit: Fit, confidence: float) -> float:
    """χ² over the degrees of freedom, in its F form, which also allows for the error in the noise's covariance."""
    p, k = len(fit.Z), fit.Z.shape[1] + fit.centred
    freedom = fit.steps - k - p + 1
    if freedom < 2:
        raise InputError(
            f"The log has {fit.steps} usable steps, too few to estimate its noise. Record at least {20 * k} rows."
        )
    return float(p * k * scipy.special.fdtri(p * k, freedom, confidence) / freedom)


def _errors_in_variables(fit: Fit, noise: Noise, lags: int) -> Ellipsoid | None:
    """With readings off by V, the residual of the true plant Z is `V₊ - Z [V; 0]`.

    Each delayed copy of V has `V Vᵀ ⪯ S`. For any shares πⱼ that sum to 1, their stack is bounded by `diag(S / πⱼ)`.
    So `W Wᵀ ⪯ S / π₀ + Z Θ Zᵀ`, and completing the square leaves `Q - Θ`. Shares that follow the fit are tightest.
    """
    p, S, b = len(fit.Z), noise.energy(fit.steps), noise.sizes
    gains = [np.linalg.norm(fit.Z[:, j * p : (j + 1) * p] * b / b[:, None], 2) for j in range(lags + 1)]
    shares = np.array([1.0, *np.clip(gains, 0.1, 10)])
    shares /= shares.sum()
    theta = np.zeros(len(fit.Q))
    theta[: p * (lags + 1)] = np.outer(1 / shares[1:], np.diag(S)).ravel() * (1 + 2e-6)
    if not is_positive_definite(fit.Q - np.diag(theta) * (1 + 1e-3)):
        return None
    Q, pull = fit.Q - np.diag(theta), fit.Z * theta
    size = np.sqrt(np.diag(Q))
    shift = np.linalg.solve(Q / np.outer(size, size), (pull / size).T).T / size
    return Ellipsoid(fit.Z + shift, Q, fit.with_rounding(S / shares[0] + pull @ (fit.Z + shift).T) - fit.EE)


def least_peak(D: Matrix, E: Matrix) -> float:
    """A lower bound, and nearly the value, of the largest `‖row‖` of `E - D Δ` at the best Δ.

    Any weighted mean of the squares is below their peak, so Lawson's reweighting is a bound at each pass.
    """
    lengths = np.linalg.norm(E, axis=1)
    rows = np.argpartition(lengths, -2000)[-2000:] if len(E) > 2000 else np.arange(len(E))
    basis, E = np.linalg.qr(D[rows])[0], E[rows]
    weights, best = np.full(len(E), 1 / len(E)), 0.0
    for _ in range(60):
        root = np.sqrt(weights)[:, None]
        lengths = np.linalg.norm(E - basis @ np.linalg.lstsq(root * basis, root * E, rcond=None)[0], axis=1)
        best = max(best, float(np.sqrt(weights @ lengths**2)))
        if lengths.max() <= 1.002 * best:
            break
        weights = np.maximum(weights * lengths / (weights @ lengths), 1e-14)
        weights /= weights.sum()
    return best


def padded(rows: Ellipsoid, layout: StateLayout) -> tuple[Matrix, Matrix]:
    """Z and R for all the states. A past sample is an exact copy, so its R only has to be positive."""
    p, sizes = len(rows.Z), np.diag(rows.Q)
    R = np.diag(1e-10 * (np.diag(rows.R) / sizes[:p]).min() * sizes[: layout.size])
    R[:p, :p] = symmetric(rows.R)
    return np.vstack([rows.Z, layout.shift_rows()]), R
