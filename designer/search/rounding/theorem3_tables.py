"""The paper's data-driven self-trigger in float64: its LMI for one state, and tables that fix γ for all states."""

import numpy as np
import scipy.linalg
import scipy.optimize

from designer.base.arrays import Matrix, Vector, psd_factor, symmetric
from designer.base.errors import InputError
from designer.model.law import Law
from designer.model.plant import Plant
from designer.model.plant_set import PlantSet
from designer.model.records import TableProof
from designer.trusted.proof.theorem3_sets import LiftedData, LiftedSet, lifted_sets, windows

MAX_ROWS = 2000  # of the log; a design stores them
MAX_LIFTED = 160  # n + s m, the size of the largest Gram matrix


class LiftedLmi:
    """Theorem 3 at one s."""

    def __init__(self, lifted: LiftedSet, law: Law) -> None:
        self.loop, self.reach, self.R = (
            np.array(M.tolist(), dtype=float) for M in (lifted.loop, lifted.reach, lifted.R)
        )
        self.rho, n = law.rho_matrix(), len(self.R)
        F, N = np.vstack([self.loop, np.eye(n)]), psd_factor(self.R)
        self.poles, axes = np.linalg.eigh(symmetric(-N.T @ self.rho[:n, :n] @ N))
        self.centre, self.cross = F.T @ self.rho @ F, (N @ axes).T @ self.rho[:n] @ F

    def matrix(self, x: Vector, gamma: float) -> Matrix:
        """`Q̃(x) - γ G̃ˢ(x)`, which the theorem asks to be positive semidefinite."""
        outer, miss = scipy.linalg.block_diag(np.eye(len(x)), x[:, None]), np.c_[np.eye(len(x)), -self.loop @ x]
        G = -miss.T @ np.linalg.solve(self.R, miss)
        G[-1, -1] += x @ self.reach @ x
        return outer.T @ self.rho @ outer - gamma * G

    def form(self, gamma: float) -> Matrix:
        """M, for which `xᵀ M x` is that matrix's Schur complement."""
        return symmetric(self.centre - (self.cross.T / (gamma - self.poles)) @ self.cross - gamma * self.reach)

    def best_gamma(self, states: Matrix) -> float:
        """The γ that maximises the sum of `xᵀ M x` over the columns. The sum is concave in γ."""
        pull, reach = ((self.cross @ states) ** 2).sum(axis=1), np.sum(states * (self.reach @ states))
        least = max(self.poles[-1], 0) + 1e-6 * np.abs(self.poles).max() + 1e-150

        def slope(log_gamma: float) -> float:
            return float(np.sum(pull / (np.exp(log_gamma) - self.poles) ** 2) - reach)

        if slope(np.log(least)) <= 0:
            return float(least)
        return float(
            np.exp(scipy.optimize.brentq(slope, np.log(least), np.log(least + 2 * np.sqrt(pull.sum() / reach))))
        )


def propose_by_theorem3(plant: Plant, law: Law, count: int) -> tuple[list[Matrix], TableProof]:
    """Up to `count` matrices `M_s` for s = h, 2h, …, as far as the log excites, and the numbers that prove them."""
    data = _lifted_data(plant, law.h, count)
    sets = lifted_sets(plant.set, law, data, data.span)[law.h - 1 :: law.h]
    root = psd_factor(np.linalg.inv(law.P))
    states = root @ np.random.default_rng(0).standard_normal((len(root), 200))
    states /= np.sqrt(np.sum(states * (law.Omega @ states), axis=0))
    bounds, gammas = [], []
    for lmi in (LiftedLmi(lifted, law) for lifted in sets[:count]):
        # γ is fitted to the states for which this table decides: those with the bound nearest zero.
        values = np.sum(states * (lmi.form(lmi.best_gamma(states)) @ states), axis=0)
        gammas.append(lmi.best_gamma(states[:, np.argsort(np.abs(values))[:40]]))
        bounds.append(lmi.form(gammas[-1]))
    return bounds, TableProof(source="theorem3", gamma=gammas) | data.to_json()


def _lifted_data(plant: Plant, h: int, count: int) -> LiftedData:
    """The log's longest stretches, and the longest span that they excite."""
    assert plant.record is not None
    n, m, point = plant.set.n, plant.set.m, np.concatenate([plant.x_op, plant.u_op])
    kept: list[Matrix] = []
    for rows in sorted(plant.record.segments, key=len, reverse=True):
        kept.append(rows[: MAX_ROWS - sum(map(len, kept))] - point)
    for span in range(min(max(count, 1), (MAX_LIFTED - n) // (h * m)) * h, 0, -h):
        segments = [rows for rows in kept if len(rows) > span]
        if segments and _is_exciting(windows(segments, n, span)[0]):
            return LiftedData(segments, span, _energy_multiplier(plant.set, segments))
    raise InputError(
        f'`tables = "theorem3"` needs a log that excites every input over h = {h} steps, and n + h·m ≤ {MAX_LIFTED}. '
        "Remove that line, lower h, or log for longer with a random input."
    )


def _is_exciting(D: Matrix) -> bool:
    sizes = np.linalg.norm(D, axis=1, keepdims=True)
    return bool(D.shape[1] >= 2 * len(D) and sizes.all() and np.linalg.cond(D / sizes) < 1e7)


def _energy_multiplier(plants: PlantSet, segments: list[Matrix]) -> float:
    """The one that makes `noise_energy` least. It is just above 1 where the set came from these very rows."""
    D, X_next = windows(segments, plants.n, 1)
    N, W = plants.factors()
    gains, axes = np.linalg.eigh(symmetric((W @ D) @ (W @ D).T))
    pull = ((axes.T @ W @ D @ np.linalg.solve(N, X_next - plants.Z @ D).T) ** 2).sum(axis=1)
    candidates = gains[-1] * (1 + np.logspace(-4, 4, 33))
    return float(min(candidates, key=lambda mu: plants.n * mu + np.sum(pull / (mu - gains))))
