"""The set of plants that a certificate covers."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from designer.base.arrays import Matrix, psd_factor


@dataclass(frozen=True, eq=False)
class PlantSet:
    """Every `[A B]` with `([A B] - Z) Q ([A B] - Z)ᵀ ⪯ R`. R is positive definite, or zero.

    Where R is zero, the set is Z plus `N Δ W` for each pair in `parts`, each with a `‖Δ‖ ≤ 1` of its own. A known
    model has none, and a fit to outputs has one for each output.
    """

    Z: Matrix
    Q: Matrix
    R: Matrix
    parts: tuple[tuple[Matrix, Matrix], ...] = ()

    @staticmethod
    def known(A: Matrix, B: Matrix) -> "PlantSet":
        n, m = B.shape
        return PlantSet(np.hstack([A, B]), np.eye(n + m), np.zeros((n, n)))

    @property
    def n(self) -> int:
        return int(self.Z.shape[0])

    @property
    def m(self) -> int:
        return int(self.Z.shape[1]) - self.n

    @property
    def A(self) -> Matrix:
        return self.Z[:, : self.n]

    @property
    def B(self) -> Matrix:
        return self.Z[:, self.n :]

    @property
    def is_known(self) -> bool:
        return not (self.R.any() or self.parts)

    def factors(self) -> tuple[Matrix, Matrix]:
        """N and W such that the set is `Z + N Δ W` over `‖Δ‖ ≤ 1`."""
        return psd_factor(self.R), np.linalg.inv(psd_factor(self.Q))

    def uncertain_parts(self) -> tuple[tuple[Matrix, Matrix], ...]:
        """Each N and W, whichever way the set is written."""
        return (self.factors(),) if self.R.any() else self.parts

    def in_coordinates(self, T: Matrix, D: Matrix) -> "PlantSet":
        """The same set for x' and u', where `x = T x'` and `u = D u'`."""
        S = scipy.linalg.block_diag(T, D)
        T_inv, S_inv = np.linalg.inv(T), np.linalg.inv(S)
        parts = tuple((T_inv @ N, W @ S) for N, W in self.parts)
        return PlantSet(T_inv @ self.Z @ S, S_inv @ self.Q @ S_inv.T, T_inv @ self.R @ T_inv.T, parts)

    def distance(self, A: Matrix, B: Matrix) -> float:
        """`‖Δ‖` of a plant: at most 1 inside the set."""
        difference = np.hstack([A, B]) - self.Z
        if self.is_known:
            return 0.0 if (np.abs(difference) <= 1e-12 * np.abs(self.Z)).all() else np.inf
        if self.parts:
            return self._distance_by_parts(difference)
        return float(np.linalg.norm(np.linalg.solve(psd_factor(self.R), difference @ psd_factor(self.Q)), 2))

    def _distance_by_parts(self, difference: Matrix) -> float:
        """The parts move independent directions of the state, so each Δ can be solved for alone."""
        ends = np.cumsum([N.shape[1] for N, _ in self.parts])
        moves = np.split(np.linalg.pinv(np.hstack([N for N, _ in self.parts])) @ difference, ends[:-1])
        deltas = [move @ np.linalg.pinv(W) for move, (_, W) in zip(moves, self.parts, strict=True)]
        left = difference - sum(N @ delta @ W for delta, (N, W) in zip(deltas, self.parts, strict=True))
        if np.abs(left).max() > 1e-9 * np.abs(self.Z).max():
            return np.inf
        return max(float(np.linalg.norm(delta, 2)) for delta in deltas)

    def sample_boundary(self, rng: np.random.Generator) -> tuple[Matrix, Matrix]:
        """A random extreme point of the set, as A and B."""
        Z = self.Z
        for N, W in self.parts or (self.factors(),):
            U, _, Vt = np.linalg.svd(rng.standard_normal((N.shape[1], len(W))), full_matrices=False)
            Z = Z + N @ U @ Vt @ W
        return Z[:, : self.n], Z[:, self.n :]


def discretise(A: Matrix, B: Matrix, dt: float) -> tuple[Matrix, Matrix]:
    """Zero-order hold."""
    n, m = B.shape
    generator = np.block([[A, B], [np.zeros((m, n + m))]]) * dt
    balanced, (scale, _) = scipy.linalg.matrix_balance(generator, permute=False, separate=True)
    with np.errstate(all="ignore"):
        flow = scale[:, None] * scipy.linalg.expm(balanced) / scale
    return flow[:n, :n], flow[:n, n:]


def hold(A: Matrix, B: Matrix, h: int) -> tuple[Matrix, Matrix]:
    """`A_h` and `B_h`: the plant over h steps of a held input."""
    n, m = B.shape
    flow = np.linalg.matrix_power(np.block([[A, B], [np.zeros((m, n)), np.eye(m)]]), h)
    return flow[:n, :n], flow[:n, n:]
