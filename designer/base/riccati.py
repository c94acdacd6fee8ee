"""The discrete algebraic Riccati equation."""

import numpy as np
import scipy.linalg

from designer.base.arrays import Matrix, symmetric


def solve_riccati(A: Matrix, B: Matrix, Q: Matrix, R: Matrix, S: Matrix | None = None) -> Matrix:
    """P for the stage cost `xᵀQx + 2 xᵀS u + uᵀRu`. Raises `LinAlgError` if there is none."""
    try:
        return scipy.linalg.solve_discrete_are(A, B, Q, R, s=S)
    except ValueError:  # scipy cannot reorder some pencils, such as those of past samples at a short step
        if S is not None:
            cross = np.linalg.solve(R, S.T)
            A, Q = A - B @ cross, Q - S @ cross
        return doubling(A, B @ np.linalg.solve(R, B.T), Q)


def doubling(A: Matrix, G: Matrix, P: Matrix) -> Matrix:
    """Value iteration from the state cost P, with `G = B R⁻¹ Bᵀ`, whose horizon doubles in each pass."""
    for _ in range(50):
        step, reach = np.hsplit(np.linalg.solve(np.eye(len(A)) + G @ P, np.hstack([A, G])), 2)
        gain = symmetric(A.T @ P @ step)
        A, G, P = A @ step, symmetric(G + A @ reach @ A.T), P + gain
        if np.isfinite(P).all() and np.abs(gain).max() <= 1e-14 * np.abs(P).max():
            return P
    raise np.linalg.LinAlgError("the Riccati equation has no solution")
