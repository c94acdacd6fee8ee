"""A gain and a trigger, with the Lyapunov matrix that certifies them."""

from dataclasses import dataclass

import numpy as np

from designer.base.arrays import Matrix, Vector


@dataclass(frozen=True, eq=False)
class Law:
    """`u = K x̂`, with x sampled every h steps and sent when `η + θ(ρ + floor) < 0`."""

    h: int
    K: Matrix
    Omega: Matrix
    P: Matrix
    sigma1: float
    sigma2: float
    theta: float
    lam: float
    decay: float
    floor: float | None  # None until the designer has chosen it
    multipliers: Vector  # ε of the backward recursion that proves (C), last step first; empty for a known model

    @property
    def a(self) -> float:
        return self.decay ** (2 * self.h)

    def rho_matrix(self) -> Matrix:
        """ρ as a quadratic form in `[x, x̂]`."""
        return np.kron([[self.sigma1 - 1, 1], [1, self.sigma2 - 1]], self.Omega).astype(float)
