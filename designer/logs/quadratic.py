"""The paper's Assumption 1 in its general form."""

from dataclasses import dataclass

import numpy as np

from designer.arrays import Matrix, is_positive_definite, symmetric
from designer.errors import InputError
from designer.fields import Table


@dataclass(frozen=True, eq=False)
class Quadratic:
    """`W Q_d Wᵀ + W S_d + S_dᵀ Wᵀ + R_d ⪰ 0` with its square completed: `(W - W₀) L Lᵀ (W - W₀)ᵀ ⪯ radius`."""

    L: Matrix  # `L Lᵀ = -Q_d`; only its diagonal, if that is all it has
    centre: Matrix  # W₀ᵀ, with a row for each step
    radius: Matrix

    def weigh(self, table: Matrix) -> Matrix:
        return self.L[:, None] * table if self.L.ndim == 1 else self.L.T @ table

    def plain_energy(self) -> Matrix:
        """A bound on `W Wᵀ`."""
        least = self.L.min() if self.L.ndim == 1 else np.linalg.svd(self.L, compute_uv=False)[-1]
        spread = self.radius / least**2
        return 2 * (spread + self.centre.T @ self.centre) if self.centre.any() else spread


def read_quadratic(table: Table, steps: int, channels: int) -> Quadratic:
    Qd = table.array("Qd") if "Qd" in table else np.array(-1.0)
    if Qd.shape not in ((), (steps,), (steps, steps)):
        table.fail("Qd", f"a number, a diagonal of {steps} numbers or a {steps}×{steps} matrix, for the {steps} steps")
    Sd = table.matrix("Sd", steps, channels) if "Sd" in table else np.zeros((steps, channels))
    Rd = table.array("Rd") * np.eye(channels) if table.array("Rd").ndim == 0 else table.matrix("Rd", channels, channels)
    if not _is_symmetric(Rd):
        table.fail("Rd", "symmetric")
    if not (_is_symmetric(Qd) and is_positive_definite(-Qd) if Qd.ndim == 2 else (Qd < 0).all()):
        table.fail("Qd", "symmetric and negative definite")
    if Qd.ndim == 2:
        L, centre = np.linalg.cholesky(symmetric(-Qd)), np.linalg.solve(symmetric(-Qd), Sd)
    else:
        L, centre = np.sqrt(np.full(steps, -Qd)), Sd / np.full(steps, -Qd)[:, None]
    radius = symmetric(Rd + Sd.T @ centre)
    if not is_positive_definite(radius):
        raise InputError("`noise.Rd` - Sdᵀ Qd⁻¹ Sd is not positive definite, so it leaves no room for noise. Raise Rd.")
    return Quadratic(L, centre, radius)


def _is_symmetric(M: Matrix) -> bool:
    size = np.sqrt(np.abs(np.diag(M)))
    return bool((np.abs(M - M.T) <= 1e-9 * np.outer(size, size)).all())
