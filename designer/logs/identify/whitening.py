"""Noise of the form `C(q)/D(q) e`, and the filter that turns it back into the white e."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack
from scipy.signal import lfilter

from designer.base.arrays import Matrix, Vector

NOISE_RADIUS = 0.9995  # the roots of C and D stay within this
ONE = np.ones(1)


class Whitener:
    """It is exact from a table's first row on, since it allows for the noise that came before.

    `lengths` has the rows that each segment gives. It takes one more of each, before them, for each root of D.
    """

    def __init__(self, C: Vector, D: Vector, lengths: Sequence[int]) -> None:
        self.C, self.D, self.lengths = C, D, lengths
        self.log_det = 0.0  # of the noise's covariance, for an e of variance 1
        self._starts: dict[int, tuple[Matrix, Vector]] = {}
        if degree := len(C) - 1:
            impulses = np.eye(degree, max(lengths)) + 1e-100  # which keeps slow subnormal numbers away
            from_before = np.append(C[1:], np.zeros(degree))[np.add.outer(np.arange(degree), np.arange(degree))]
            echoes = lfilter(ONE, C, impulses).T @ from_before
            for length in lengths:
                U, s, _ = np.linalg.svd(echoes[:length], full_matrices=False)
                self._starts[length] = U, 1 - (1 + s**2) ** -0.5
                self.log_det += float(np.log1p(s**2).sum())

    def __call__(self, table: Matrix) -> Matrix:
        """The table has the rows of each segment in turn."""
        parts, start, lead = [], 0, len(self.D) - 1
        for length in self.lengths:
            rows = table[start + lead : start + lead + length]
            for age in range(1, lead + 1):
                rows = rows + self.D[age] * table[start + lead - age : start + lead - age + length]
            if self._starts:
                rows, (U, shares) = lfilter(ONE, self.C, rows.T).T, self._starts[length]
                rows = rows - (U * shares) @ (U.T @ rows)
            parts.append(rows)
            start += lead + length
        return parts[0] if len(parts) == 1 else np.vstack(parts)

    @property
    def weight(self) -> float:
        """The errors times this have their least squares where the likelihood is greatest."""
        return float(np.exp(self.log_det / (2 * sum(self.lengths))))


def stable(C: Vector, degree: int, radius: float = NOISE_RADIUS) -> Vector:
    """C with this degree and its roots within the radius. Its smallest roots are dropped, or zeros are added."""
    if not degree:
        return ONE
    roots = np.roots(C)
    size = np.maximum(np.abs(roots), 1e-150)
    if len(C) > degree + 1 or (size > radius).any():
        roots = roots / size * np.minimum(np.minimum(size, 1 / size), radius)
        roots = roots[np.argsort(-size)[:degree]]
        if np.count_nonzero(roots.imag) % 2:  # half of a pair is left
            roots[-1] = roots[-1].real
        C = np.atleast_1d(np.poly(roots).real)
    return np.concatenate([C, np.zeros(degree + 1 - len(C))])


def least_squares(X: Matrix, Y: Matrix) -> Matrix:
    """By QR, with a trace of ridge that settles columns which repeat each other."""
    rows, k = X.shape
    stacked = np.zeros((rows + k, k + Y.shape[1]), order="F")
    stacked[:rows, :k], stacked[:rows, k:] = X, Y
    stacked[rows + np.arange(k), np.arange(k)] = 1e-12 * np.sqrt(np.einsum("ij,ij->j", X, X)) + 1e-150
    R = lapack.dgeqrf(stacked, overwrite_a=True)[0]
    return np.asarray(lapack.dtrtrs(R[:k, :k], R[:k, k:])[0])
