"""The paper's looped-functional LMIs: Theorem 1, Theorem 2, and the model-based co-design of Remark 5.

They are the printed inequalities after a congruence that keeps every block near 1, however long the interval is:
ξ holds `h̄ (x(t+1) - x(t))` in place of `x(t+1)`, and the plant set is centred on its fit. Summed over one period they
give condition (C), for the backward recursion with one constant multiplier.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from designer.base.arrays import Matrix, symmetric
from designer.base.errors import InputError
from designer.model.plant_set import PlantSet
from designer.search.gain.backend import balanced_factors, psd

MAX_LOOPED_STATES = 6  # the LMIs have about 45 n² unknowns
# `𝒟ᵀξ` is a multiple of `x + τ (x(t+1) - x(t))`, where ε = τ / (1 - τ). These are the τ / h̄ to try, likeliest first.
LOOK_AHEADS = (1.2, 2.4, 0.6, 4.8, 9.6, 19.2)


def is_analysis(plants: PlantSet, gain: Matrix | None) -> bool:
    """Whether Theorem 1 applies. It has no ε."""
    return plants.is_known and gain is not None


def epsilon_for(look_ahead: float, longest: int) -> float:
    tau = look_ahead * longest
    return tau / (1 - tau)


def _sym(M: Any) -> Any:
    return M + M.T


class LoopedLmi:
    """The unknowns for intervals up to `longest`, in the coordinates `x = G z`. Theorem 1 has G = I.

    With `periodic`, the held state is the one at the period's start, which is the limit of a large Ω at σ1 = σ2 = 0.
    """

    def __init__(
        self, plants: PlantSet, gain: Matrix | None, longest: int, epsilon: float, *, periodic: bool = False
    ) -> None:
        n, m = plants.n, plants.m
        if n > MAX_LOOPED_STATES:
            raise InputError(
                f'`method = "looped"` takes up to {MAX_LOOPED_STATES} states, and this plant has {n}. '
                "Remove that line: the default method proves at least as much, far faster."
            )
        self.plants, self.longest, self.analysis = plants, longest, is_analysis(plants, gain)
        blocks = 7 - self.analysis - periodic
        L1, L3, L4, L5, L6, *rest = np.split(np.eye(blocks * n), blocks)
        L7 = L3 if periodic else rest[0]
        self.G: Any = np.eye(n) if self.analysis else cp.Variable((n, n))
        self.Kc: Any = cp.Variable((m, n)) if gain is None else gain @ self.G
        self.P = cp.Variable((n, n), symmetric=True)
        self.R = [cp.Variable((n, n), symmetric=True) for _ in range(2)]
        self.N = [cp.Variable((blocks * n, 2 * n)) for _ in range(2)]
        self.multiplier: Any = None if plants.is_known else cp.Variable(nonneg=True)
        self.sample, self.held = L3, L7

        # Theorem 1's free F is eliminated, by putting the plant's step in for x(t+1).
        step = (plants.A - np.eye(n)) @ self.G @ L1 + plants.B @ self.Kc @ L7
        y = step if self.analysis else rest[-1] / longest
        L0, L2 = 0 * L1, L1 + y
        S, weights = cp.Variable((4 * n, 4 * n)), np.repeat([1 / longest, 1 / longest, 1, 1 / longest], n)[:, None]

        def looped(left: list[Matrix], right: list[Matrix]) -> Any:
            return _sym((weights * np.vstack(left)).T @ S @ (weights * np.vstack(right)))

        Pi9, Pi10 = np.vstack([L1 - L3, L1 + L3 - 2 * L5]), np.vstack([L4 - L1, L4 + L1 - 2 * L6])
        self.Xi0 = (
            looped([L3, L4, L2 - L3, L5 + L2 - L3], [-L3, -L4, L4 - L2, L6 - L1 - L4])
            - looped([L0, L0, L1 - L3, L5 - L3], [L0, L0, L4 - L1, L6 - L4])
            + _sym(self.N[0] @ Pi9 + self.N[1] @ Pi10) / longest
            + _sym(L1.T @ self.P @ y)
            + y.T @ (self.P + self.R[1] - self.R[0]) @ y
        )
        self.Xi = [
            looped([L3, L4, L0, L5], [-L3, -L4, -y, -L1]) + y.T @ self.R[1] @ y,
            looped([L3, L4, y, L2], [L3, L4, L0, L6]) + y.T @ self.R[0] @ y,
        ]
        self.reach: Any = None  # how far the plant set can move a step, as rows over ξ
        if self.analysis:
            return
        D = (L1 + epsilon / (1 + epsilon) * y).T
        self.Xi0 += _sym(D @ (step - self.G @ y))
        if self.multiplier is not None:
            N, W, _ = balanced_factors(plants)
            self.Xi0 += self.multiplier * (D @ N @ N.T @ D.T)
            self.reach = W @ cp.vstack([self.G @ L1, self.Kc @ L7])

    def constraints(self, h: int, supply: Any, cost: Any = None) -> list[cp.Constraint]:
        """The two LMIs at h. They give `z₊ᵀ P z₊ - zᵀ P z + vᵀ supply v + |cost v|² ≤ 0` for `v = [z; ẑ]`."""
        ends = np.vstack([self.sample, self.held])
        shared = self.longest * (self.Xi0 + ends.T @ supply @ ends / h)
        result = []
        for Xi, N, R in zip(self.Xi, self.N, self.R, strict=True):
            borders = [(np.sqrt(h / self.longest) * N.T, cp.kron(np.diag([1.0, 3.0]), R))]
            if self.reach is not None:
                borders.append((np.sqrt(self.longest) * self.reach, self.multiplier * np.eye(self.reach.shape[0])))
            if cost is not None:
                borders.append((np.sqrt(self.longest / h) * cost @ ends, np.eye(cost.shape[0])))
            result.append(_bordered(-shared - self.longest * h * Xi, borders))
        return result

    def is_invertible(self) -> bool:
        """Whether the solved G is."""
        return self.analysis or bool(np.linalg.cond(self.G.value) < 1e12)

    def in_x(self, M: Matrix) -> Matrix:
        """A solved quadratic form in z, as one in x."""
        G_inv = np.linalg.inv(self.G if self.analysis else self.G.value)
        return symmetric(G_inv.T @ M @ G_inv)

    def gain(self) -> Matrix:
        return self.Kc if self.analysis else np.linalg.solve(self.G.value.T, self.Kc.value.T).T

    def multipliers(self, steps: int) -> Matrix:
        """Those of the backward recursion."""
        if self.multiplier is None:
            return np.zeros(0)
        return np.full(steps, balanced_factors(self.plants)[2] ** 2 / max(float(self.multiplier.value), 1e-100))


def _bordered(corner: Any, borders: list[tuple[Any, Any]]) -> cp.Constraint:
    """`corner ⪰ Σ rowsᵀ weight⁻¹ rows`, by the Schur complement."""
    rows = cp.vstack([rows for rows, _ in borders])
    places = np.split(np.eye(rows.shape[0]), np.cumsum([weight.shape[0] for _, weight in borders])[:-1])
    weights = sum(place.T @ weight @ place for place, (_, weight) in zip(places, borders, strict=True))
    return psd([[corner, rows.T], [rows, weights]])
