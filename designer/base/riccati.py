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
    """Value iteration from the state cost P, with `G = B R⁻¹ Bᵀ`, whose horizon doubles in each pass.

    All three may be stacks of matrices.
    """
    for _ in range(50):
        both = np.linalg.solve(np.eye(A.shape[-1]) + G @ P, np.concatenate([A, G], axis=-1))
        (step, reach), At = np.split(both, 2, axis=-1), A.swapaxes(-1, -2)
        gain = symmetric(At @ P @ step)
        A, G, P = A @ step, symmetric(G + A @ reach @ At), P + gain
        if np.isfinite(P).all() and (np.abs(gain).max(axis=(-2, -1)) <= 1e-14 * np.abs(P).max(axis=(-2, -1))).all():
            return P
    raise np.linalg.LinAlgError("the Riccati equation has no solution")
