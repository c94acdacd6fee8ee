"""Array types and small matrix helpers."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Both hold float64. numpy types its results too loosely to say so.
Matrix = NDArray[Any]
Vector = NDArray[Any]


def symmetric(M: Matrix) -> Matrix:
    return (M + M.swapaxes(-1, -2)) / 2


def spectral_radius(A: Matrix) -> float:
    return float(np.abs(np.linalg.eigvals(A)).max())


def psd_factor(M: Matrix) -> Matrix:
    """F with F Fᵀ = M, for a positive semidefinite M whose rows may have very different units."""
    d = np.sqrt(np.where(np.diag(M) > 0, np.diag(M), 1.0))
    values, vectors = np.linalg.eigh(symmetric(M) / np.outer(d, d))
    return d[:, None] * vectors * np.sqrt(np.clip(values, 0, None))


def is_positive_definite(M: Matrix) -> bool:
    """A float64 test for searches. Certificates use `designer.trusted.proof.balls`."""
    try:
        return bool(np.isfinite(np.linalg.cholesky(symmetric(M))).all())
    except np.linalg.LinAlgError:
        return False


def show(values: Iterable[float], digits: int = 4) -> str:
    return "[" + ", ".join(f"{value:.{digits}g}" for value in values) + "]"


def exactly(values: float | Matrix) -> str:
    """A number or an array in full, for an assumption or an operating point, which may not be rounded either way."""
    if isinstance(values, np.ndarray) and values.ndim:
        return "[" + ", ".join(map(exactly, values)) + "]"
    return repr(float(values)).removesuffix(".0")
