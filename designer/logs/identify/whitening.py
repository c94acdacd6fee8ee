"""Noise of the form `C(q)/D(q) e`, and the filter that turns it back into the white e."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack
from scipy.signal import lfilter

from designer.base.arrays import Matrix, Vector

NOISE_RADIUS = 0.9995  # the roots of C and D stay within this
ONE = np.ones(1)


class Whitener:
    """It is exact from a table's first row on, since it allows for the noise that came before."""

    def __init__(self, C: Vector, D: Vector, lengths: Sequence[int]) -> None:
        self.C, self.D, self.lengths = C, D, lengths
        self.log_det = 0.0  # of the noise's covariance, for an e of variance 1
        self._starts: dict[int, tuple[Matrix, Vector]] = {}
        if degree := max(len(C), len(D)) - 1:
            impulses = np.eye(degree, max(lengths)) + 1e-100  # which keeps slow subnormal numbers away
            echoes = lfilter(ONE, C, impulses).T @ _state_spread(C, D, degree)
            for length in lengths:
                U, s, _ = np.linalg.svd(echoes[:length], full_matrices=False)
                self._starts[length] = U, 1 - (1 + s**2) ** -0.5
                self.log_det += float(np.log1p(s**2).sum())

    def __call__(self, table: Matrix) -> Matrix:
        """The table has the rows of each segment in turn."""
        if not self._starts:
            return table
        parts, end = [], 0
        for length in self.lengths:
            end += length
            rows, (U, shares) = lfilter(self.D, self.C, table[end - length : end].T).T, self._starts[length]
            parts.append(rows - (U * shares) @ (U.T @ rows))
        return parts[0] if len(parts) == 1 else np.vstack(parts)

    @property
    def weight(self) -> float:
        """The errors times this have their least squares where the likelihood is greatest."""
        return float(np.exp(self.log_det / (2 * sum(self.lengths))))


def _state_spread(C: Vector, D: Vector, degree: int) -> Matrix:
    """A factor of the covariance of the state of the filter C/D, when it has long been fed with e."""
    c, d = np.zeros((2, 2 * degree))
    c[: len(C) - 1], d[: len(D) - 1] = C[1:], D[1:]
    if len(D) == 1:
        return c[np.add.outer(np.arange(degree), np.arange(degree))]
    F, g = np.eye(degree, k=1), (c - d)[:degree]
    F[:, 0] = -d[:degree]
    P = np.linalg.solve(np.eye(degree**2) - np.kron(F, F), np.outer(g, g).ravel()).reshape(degree, degree)
    sizes, directions = np.linalg.eigh(P)
    return directions * np.sqrt(np.maximum(sizes, 0))


def stable(C: Vector, degree: int) -> Vector:
    """C with this degree and its roots within NOISE_RADIUS. Its smallest roots are dropped, or zeros are added."""
    if not degree:
        return ONE
    roots = np.roots(C)
    size = np.maximum(np.abs(roots), 1e-150)
    if len(C) > degree + 1 or (size > NOISE_RADIUS).any():
        roots = roots / size * np.minimum(np.minimum(size, 1 / size), NOISE_RADIUS)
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
