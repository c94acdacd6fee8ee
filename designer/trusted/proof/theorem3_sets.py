"""The paper's lifted plant sets Σˢ, derived in ball arithmetic from logged rows and the one-step set.

Assumption 2 is proved here, not assumed. Each plant in the one-step set leaves a residual W on the rows, and
`noise_energy` bounds `W Wᵀ` over all of them. Its lifted residual is `Wˢ = Σ_{i<s} Aⁱ · (W, shifted)`, and each Aⁱ lies
in a set Σⁱ that is built already. This holds for any rows at all, so false ones could weaken a table but not break it.
"""

from dataclasses import dataclass

import numpy as np
from flint import arb, arb_mat

from designer.base.arrays import Matrix
from designer.base.document import Section
from designer.base.errors import VerificationError
from designer.base.limits import MAX_SLEEP
from designer.model.law import Law
from designer.model.plant_set import PlantSet
from designer.model.records import TableProof
from designer.trusted.proof import balls


@dataclass(frozen=True, eq=False)
class LiftedSet:
    """At s steps after x was sent, the state is `loop x + w`, for some w with `wᵀ R⁻¹ w ≤ xᵀ reach x`."""

    loop: arb_mat
    reach: arb_mat
    R: arb_mat
    noise: arb_mat  # the bound on `Wˢ Wˢᵀ`, which is Assumption 2's R_d for Q_d = -I and S_d = 0


@dataclass(frozen=True, eq=False)
class LiftedData:
    segments: list[Matrix]  # consecutive rows of `[x, u]`, as deviations from the operating point
    span: int  # the paper's s̄: every set uses the starts that have this many rows after them
    energy_multiplier: float

    def to_json(self) -> TableProof:
        lengths, rows = [len(rows) for rows in self.segments], np.vstack(self.segments).tolist()
        return TableProof(span=self.span, energy_multiplier=self.energy_multiplier, lengths=lengths, rows=rows)

    @staticmethod
    def from_json(table: Section, plants: PlantSet) -> "LiftedData":
        rows, span = table.matrix("rows", None, plants.n + plants.m), table.integer("span", 1, MAX_SLEEP)
        lengths = table.integers("lengths", (None,), span + 1, len(rows))
        if sum(lengths) != len(rows):
            table.fail("lengths", f"lengths that add up to {len(rows)} rows")
        return LiftedData(np.split(rows, np.cumsum(lengths)[:-1]), span, table.positive("energy_multiplier"))


def windows(segments: list[Matrix], n: int, span: int) -> tuple[Matrix, Matrix]:
    """`[X; Uˢ]` at s = span, and `X₊¹ … X₊ˢ` stacked. Those for a smaller s are their first rows."""
    shifted = [np.vstack([rows[i : len(rows) - span + i] for rows in segments]).T for i in range(span + 1)]
    inputs, ends = [rows[n:] for rows in shifted[:-1]], [rows[:n] for rows in shifted[1:]]
    return np.vstack([shifted[0][:n], *inputs]), np.vstack(ends)


def noise_energy(plants: PlantSet, segments: list[Matrix], multiplier: float) -> arb_mat:
    """Bounds `W Wᵀ` for `W = X₊ - [A B] D`, by adding `multiplier` times the set's slack and maximising."""
    D, X_next = map(balls.matrix, windows(segments, plants.n, 1))
    E, mu = X_next - balls.matrix(plants.Z) * D, arb(multiplier)
    room = balls.inverse(balls.matrix(plants.Q) * mu - D * D.transpose(), "the tables' noise multiplier is too small")
    cross = E * D.transpose()
    return E * E.transpose() + balls.matrix(plants.R) * mu + cross * room * cross.transpose()


def lifted_sets(plants: PlantSet, law: Law, data: LiftedData, steps: int) -> list[LiftedSet]:
    """Σ¹ … Σ^steps, under the law's gain. The law's P only weighs the terms of a sum."""
    n, m = plants.n, plants.m
    if steps > data.span:
        raise VerificationError("the tables reach past their lifted data")
    with balls.precision(n + steps * m):
        energy, P = noise_energy(plants, data.segments, data.energy_multiplier), balls.matrix(law.P)
        starts, ends = windows(data.segments, n, data.span)
        D = balls.matrix(starts[: n + steps * m])
        # One Cholesky factor serves every s, since each Gram matrix is the corner of the next.
        root = balls.require_positive_definite(D * D.transpose(), "the lifted data have too little excitation")
        whiten, D_transposed = root.solve(balls.identity(root.nrows()), nonstop=True), D.transpose()
        held = whiten * balls.matrix(np.vstack([np.eye(n), *[law.K] * steps]))
        free = whiten * balls.matrix(np.eye(root.nrows(), n))
        terms, sets = [energy], []
        total, shape = arb(0), arb_mat(n, n)
        for s in range(1, steps + 1):
            # A sum of matrices with `M_k M_kᵀ ⪯ C_k` has `M Mᵀ ⪯ Σ t_k · Σ C_k / t_k`, for any t_k > 0.
            for term in terms:
                t = ((P * term).trace().abs_upper() + 1e-200).sqrt().mid()
                total, shape = total + t, shape + term / t
            X_next = balls.matrix(ends[(s - 1) * n : s * n])
            fit = whiten * (X_next * D_transposed).transpose()
            fit, J, F = (arb_mat(M.tolist()[: n + s * m]) for M in (fit, held, free))
            R = shape * total - X_next * X_next.transpose() + fit.transpose() * fit
            sets.append(LiftedSet(fit.transpose() * J, J.transpose() * J, R, shape * total))
            A = fit.transpose() * F
            terms = [A * energy * A.transpose(), R * (F.transpose() * F * energy).trace()]
    return sets


def rho_bound(lifted: LiftedSet, V: arb_mat, gamma: float) -> arb_mat:
    """Theorem 3 at a fixed γ, by a Schur complement: M with `xᵀ M x ≤ ρ`. V is -ρ as a form in `[x; x̂]`."""
    n = lifted.R.nrows()
    if not gamma > 0:
        raise VerificationError("a γ of the tables is not positive")
    F = balls.block([[lifted.loop], [balls.identity(n)]])
    N = balls.block([[balls.require_positive_definite(lifted.R, "a lifted set is degenerate")], [arb_mat(n, n)]])
    VN = V * N
    middle = balls.inverse(balls.identity(n) * arb(gamma) - N.transpose() * VN, "a γ of the tables is too small")
    return -(F.transpose() * (V + VN * middle * VN.transpose()) * F + lifted.reach * arb(gamma))
