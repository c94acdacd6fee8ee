"""The game of one closed loop with its errors, as a function of the multipliers."""

from collections.abc import Sequence

import numpy as np

from designer.base.arrays import Matrix, Vector
from designer.search.problem.game import Stage, at_worst, period, transposed
from designer.trusted.proof.closed_loop import ClosedLoop
from designer.trusted.proof.dissipation import PUSH, Bounded


class LoopGame:
    """It is played in `z / scale`. The readings in `random` have noise that is kept, as arguments after z."""

    def __init__(
        self, loop: ClosedLoop, scale: Vector, errors: Sequence[Bounded] = (), random: Sequence[int] = ()
    ) -> None:
        n, m, size = loop.plants.n, loop.plants.m, loop.size
        self.loop, self.scale, self.errors, self.kept = loop, scale, errors, size + len(random)
        used = loop.columns["z"] + [loop.columns["reading"][i] for i in random] + loop.columns["c"]
        places = []
        for error in errors:
            places.append(slice(len(used), len(used) + len(error.entries) * (error.kind != PUSH)))
            used += [loop.columns[error.kind][i] for i in error.entries if error.kind != PUSH]
        columns = np.pad(scale, (0, len(used) - size), constant_values=1)
        inputs = np.linalg.norm(loop.clamped["an input"][:, :size] * scale, axis=1) + 1e-150
        self.signal_scale = np.concatenate([scale[:n], inputs])
        self.plants = loop.plants.in_coordinates(np.diag(scale[:n]), np.diag(inputs))
        self.onward = loop.onward[:, used] * columns / np.concatenate([self.signal_scale, scale[n:]])[:, None]
        seen = loop.seen[:, used] * columns
        self.rho = seen.T @ loop.rho @ seen
        # For each error: what its τ takes off the form, and what its 1/τ adds to a step's G.
        self.prices, self.pushes = np.zeros((len(errors), len(used), len(used))), np.zeros((len(errors), n + m, n + m))
        for k, (error, place) in enumerate(zip(errors, places, strict=True)):
            if error.kind == PUSH:
                self.pushes[k, error.entries, error.entries] = scale[list(error.entries)] ** -2.0
            else:
                self.prices[k, place, place] = 1 if error.metric is None else error.metric
        self.squares = np.array([error.size**2 * (loop.h if error.kind == PUSH else 1) for error in errors])

    def stage(self, taus: Matrix, epsilons: Matrix, cost: Matrix | float = 0.0) -> tuple[Stage, Vector]:
        """From `[z; the random noise]` to the next z, for each row of multipliers. `cost` is in the user's units."""
        n, m, rest = self.plants.n, self.plants.m, self.loop.size - self.plants.n
        cost = cost * np.outer(self.signal_scale, self.signal_scale)
        held, shortfall = period(self.plants, self.loop.h, epsilons, np.tensordot(1 / taus, self.pushes, 1), cost)
        plant, others = self.onward[: n + m], np.broadcast_to(self.onward[n + m :], (len(taus), rest, len(self.rho)))
        G = np.zeros((len(taus), n + rest, n + rest))
        G[:, :n, :n] = held.G[:, :n, :n]
        H = plant.T @ held.H @ plant + self.rho - np.tensordot(taus, self.prices, 1)
        stage, shortfall = at_worst(
            Stage(np.concatenate([held.A[:, :n] @ plant, others], axis=1), G, H), self.kept, shortfall
        )
        return stage._replace(H=(stage.H + transposed(stage.H)) / 2), shortfall

    def sensitivities(self, P: Matrix) -> Vector:
        """Roughly how much of V each error makes for each unit of its square, where V is `zᵀPz`."""
        n, m, P = self.plants.n, self.plants.m, P * np.outer(self.scale, self.scale)
        flow = np.linalg.matrix_power(np.vstack([self.plants.Z, np.eye(m, n + m, n)]), self.loop.h)[:n]
        after = np.vstack([flow @ self.onward[: n + m], self.onward[n + m :]])
        effects = np.diag(after.T @ P @ after) + np.abs(np.diag(self.rho))
        found = []
        for price, push in zip(np.diagonal(self.prices, axis1=1, axis2=2), self.pushes, strict=True):
            at_sample = (effects[price > 0] / price[price > 0]).sum()
            found.append(at_sample + self.loop.h * np.diag(push)[:n] @ np.diag(P)[:n])
        return np.array(found) + 1e-150

    def in_units(self, P: Matrix) -> Matrix:
        P = P / np.outer(self.scale, self.scale)
        return (P + P.T) / 2


def extents(P: Matrix) -> Vector:
    """How far `zᵀPz ≤ 1` reaches along each entry of z."""
    size = np.sqrt(np.diag(P))
    return np.sqrt(np.diag(np.linalg.inv(P / np.outer(size, size)))) / size
