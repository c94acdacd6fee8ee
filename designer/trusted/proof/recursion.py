"""The backward recursion over a plant set, in ball arithmetic."""

from collections.abc import Iterator

import numpy as np
from flint import arb, arb_mat

from designer.base.arrays import Matrix, Vector
from designer.base.errors import VerificationError
from designer.model.plant_set import PlantSet
from designer.trusted.proof import balls


def carry_back(
    plants: PlantSet, gain: Matrix, V: arb_mat, multipliers: Vector, steps: int, what: str
) -> Iterator[arb_mat]:
    """Yields `V_1 … V_steps`, for which `[x_i; c]ᵀ V [x_i; c] ≤ [x_0; c]ᵀ V_i [x_0; c]` under `u = gain · c`.

    One step of any plant in the set is `F ξ + N w` with `|w|² ≤ ξᵀ Jᵀ Q⁻¹ J ξ`. Adding ε times that slack and
    maximising over w gives the update, for any `ε ≥ 0` with `εI ≻ Nᵀ V N`.
    """
    n, k = plants.n, gain.shape[1]
    J = balls.matrix(np.block([[np.eye(n), np.zeros((n, k))], [np.zeros((plants.m, n)), gain]]))
    F = balls.block([[balls.matrix(plants.Z) * J], [balls.matrix(np.eye(k, n + k, n))]])
    if plants.is_known:
        for _ in range(steps):
            V = F.transpose() * V * F
            yield V
        return
    if len(multipliers) < steps or (multipliers < 0).any():
        raise VerificationError(f"{what} needs {steps} multipliers, none of them negative")
    root = balls.require_positive_definite(balls.matrix(plants.R), "the plant set is empty or degenerate")
    N = balls.block([[root], [arb_mat(k, n)]])
    reach = J.transpose() * balls.inverse(balls.matrix(plants.Q), "the plant set is unbounded") * J
    for epsilon in map(arb, multipliers[:steps].tolist()):
        VN = V * N
        middle = balls.inverse(balls.identity(n) * epsilon - N.transpose() * VN, f"a multiplier of {what} is too small")
        V = F.transpose() * (V + VN * middle * VN.transpose()) * F + reach * epsilon
        yield V


def lyapunov_forms(plants: PlantSet, P: Matrix, multipliers: Vector, steps: int, what: str) -> list[arb_mat]:
    """`G_0 … G_steps`, which bound `xᵀPx` that many steps on, as forms in the start `[x; u]`."""
    G = balls.matrix(np.pad(P, (0, plants.m)))
    return [G, *carry_back(plants, np.eye(plants.m), G, multipliers, steps, what)]


def rho_form(Omega: Matrix, sigma1: float, sigma2: float) -> arb_mat:
    """ρ as a form in `[x; x̂]`."""
    W = balls.matrix(Omega)
    return balls.block([[W * (arb(sigma1) - 1), W], [W, W * (arb(sigma2) - 1)]])
