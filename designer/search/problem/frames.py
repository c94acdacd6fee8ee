"""A spec with its cost weights settled, and the well-conditioned coordinates in which to solve it."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from designer.base.arrays import Matrix, Vector, is_positive_definite, psd_factor, spectral_radius, symmetric
from designer.base.riccati import solve_riccati
from designer.model.plant_set import PlantSet, hold
from designer.search.problem.scaling import check_stabilisable, starting_state, typical_sizes
from designer.spec.content import Spec


@dataclass(frozen=True, eq=False)
class Problem:
    spec: Spec
    x_size: Vector
    u_size: Vector
    Q: Matrix  # the user's cost weights, or the inverse squares of the sizes
    R: Matrix
    x0: Vector | None  # as the controller's state

    @property
    def plants(self) -> PlantSet:
        return self.spec.plant.set

    @staticmethod
    def of(spec: Spec) -> "Problem":
        x, u = typical_sizes(spec)
        scaled = spec.plant.set.in_coordinates(np.diag(x), np.diag(u))
        check_stabilisable(scaled.A, scaled.B, spec.options.decay)
        Q, R = spec.options.Q, spec.options.R
        if Q is None:
            Q = np.diag(x**-2.0) * (1 if R is None else np.mean(np.diag(R) * u**2))
        if R is None:
            R = np.diag(u**-2.0) * (np.mean(np.diag(Q) * x**2) or 1)
        return Problem(spec, x, u, Q, R, starting_state(spec))


@dataclass(frozen=True, eq=False)
class Coordinates:
    """`x = T x'` and `u = D u'`, in which the periodic loop under the gain K has the Lyapunov matrix I."""

    T: Matrix
    D: Matrix
    K: Matrix
    Q: Matrix  # the weights per sample, made positive definite, in the user's units
    R: Matrix


def coordinates(problem: Problem, h: int, decay: float, K: Matrix | None, Q: Matrix, R: Matrix) -> Coordinates | None:
    """For the given gain or else the LQR one. None if the set's centre cannot decay that fast at that h."""
    x, u = problem.x_size, problem.u_size
    scaled = problem.plants.in_coordinates(np.diag(x), np.diag(u))
    Q, R = h * Q * np.outer(x, x), h * R * np.outer(u, u)
    Q = Q + 1e-4 * (np.trace(Q) or np.trace(R)) / len(x) * np.eye(len(x))
    try:
        with np.errstate(all="ignore"):
            A, B = (M / decay**h for M in hold(scaled.A, scaled.B, h))
            if K is None:
                P = solve_riccati(A, B, Q, R)
                gain = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
            else:
                gain = K * x / u[:, None]
            if spectral_radius(A + B @ gain) >= 1:
                return None
            if K is not None:
                P = scipy.linalg.solve_discrete_lyapunov((A + B @ gain).T, Q + gain.T @ R @ gain)
    except (np.linalg.LinAlgError, ValueError):
        return None
    if not is_positive_definite(P):
        return None
    T = np.linalg.inv(psd_factor(symmetric(P))).T
    reach = np.linalg.norm(gain @ T, axis=1)
    reach = np.maximum(reach, 1e-3 / np.sqrt(np.diag(R + B.T @ P @ B)))
    return Coordinates(
        x[:, None] * T, np.diag(u * reach), u[:, None] * gain / x, Q / np.outer(x, x), R / np.outer(u, u)
    )


def nominal_rate(problem: Problem, h: int, K: Matrix) -> float:
    """The contraction per step of the set's centre under periodic sampling."""
    x, u = problem.x_size, problem.u_size
    scaled = problem.plants.in_coordinates(np.diag(x), np.diag(u))
    with np.errstate(all="ignore"):
        A, B = hold(scaled.A, scaled.B, h)
        loop = A + B @ (K * x / u[:, None])
    return spectral_radius(loop) ** (1 / h) if np.isfinite(loop).all() else np.inf
