"""The set of plants that a certificate covers."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from designer.base.arrays import Matrix, psd_factor


@dataclass(frozen=True, eq=False)
class PlantSet:
    """Every `[A B]` with `([A B] - Z) Q ([A B] - Z)ᵀ ⪯ R`. R is positive definite, or zero for a known model."""

    Z: Matrix
    Q: Matrix
    R: Matrix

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
        return not self.R.any()

    def factors(self) -> tuple[Matrix, Matrix]:
        """N and W such that the set is `Z + N Δ W` over `‖Δ‖ ≤ 1`."""
        return psd_factor(self.R), np.linalg.inv(psd_factor(self.Q))

    def in_coordinates(self, T: Matrix, D: Matrix) -> "PlantSet":
        """The same set for x' and u', where `x = T x'` and `u = D u'`."""
        S = scipy.linalg.block_diag(T, D)
        T_inv, S_inv = np.linalg.inv(T), np.linalg.inv(S)
        return PlantSet(T_inv @ self.Z @ S, S_inv @ self.Q @ S_inv.T, T_inv @ self.R @ T_inv.T)

    def distance(self, A: Matrix, B: Matrix) -> float:
        """`‖Δ‖` of a plant: at most 1 inside the set."""
        difference = np.hstack([A, B]) - self.Z
        if self.is_known:
            return 0.0 if (np.abs(difference) <= 1e-12 * np.abs(self.Z)).all() else np.inf
        return float(np.linalg.norm(np.linalg.solve(psd_factor(self.R), difference @ psd_factor(self.Q)), 2))

    def sample_boundary(self, rng: np.random.Generator) -> tuple[Matrix, Matrix]:
        """A random extreme point of the set, as A and B."""
        N, W = self.factors()
        U, _, Vt = np.linalg.svd(rng.standard_normal(self.Z.shape), full_matrices=False)
        Z = self.Z + N @ U @ Vt @ W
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
