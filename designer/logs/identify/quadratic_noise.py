"""The paper's Assumption 1 in its general form."""

import hashlib
from dataclasses import dataclass

import numpy as np

from designer.base.arrays import Matrix, exactly, is_positive_definite, symmetric
from designer.base.document import Section
from designer.base.errors import InputError

WORST_CONDITION = 1e8  # of a dense Q_d; past it, its factor's rounding could outgrow what the set allows for


@dataclass(frozen=True, eq=False)
class Quadratic:
    """`W Q_d Wᵀ + W S_d + S_dᵀ Wᵀ + R_d ⪰ 0` with its square completed: `(W - W₀) L Lᵀ (W - W₀)ᵀ ⪯ radius`."""

    L: Matrix  # `L Lᵀ = -Q_d`; only its diagonal, if that is all it has
    centre: Matrix  # W₀ᵀ, with a row for each step
    radius: Matrix
    given: str  # Q_d, S_d and R_d, for the certificate

    def weigh(self, table: Matrix) -> Matrix:
        return self.L[:, None] * table if self.L.ndim == 1 else self.L.T @ table


def read_quadratic(table: Section, steps: int, channels: int) -> Quadratic:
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
        size = np.sqrt(-np.diag(Qd))
        if np.linalg.cond(Qd / np.outer(size, size)) > WORST_CONDITION:
            raise InputError("`noise.Qd` is too near singular for float64. Use a better conditioned bound.")
        L, centre = np.linalg.cholesky(symmetric(-Qd)), np.linalg.solve(symmetric(-Qd), Sd)
    else:
        L, centre = np.sqrt(np.full(steps, -Qd)), Sd / np.full(steps, -Qd)[:, None]
    radius = symmetric(Rd + Sd.T @ centre)
    if not is_positive_definite(radius):
        raise InputError("`noise.Rd` - Sdᵀ Qd⁻¹ Sd is not positive definite, so it leaves no room for noise. Raise Rd.")
    return Quadratic(L, centre, radius, f"Q_d = {_identify(Qd)}, S_d = {_identify(Sd)}, R_d = {exactly(Rd)}")


def _identify(M: Matrix) -> str:
    """A matrix with a row for each step is too long to print."""
    if M.ndim == 0 or not M.any():
        return f"{exactly(M)} · I" if M.ndim == 0 else "0"
    return f"the array with SHA-256 {hashlib.sha256(M.astype('<f8').tobytes()).hexdigest()[:12]}…"


def _is_symmetric(M: Matrix) -> bool:
    size = np.sqrt(np.abs(np.diag(M)))
    return bool((np.abs(M - M.T) <= 1e-9 * np.outer(size, size)).all())
