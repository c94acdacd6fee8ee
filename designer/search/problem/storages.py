"""Proposes the storage of each guarantee, for a law that meets (C). The prover judges them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.special

from designer.base.arrays import Matrix, Vector
from designer.model.law import Law
from designer.model.operation import RandomNoise
from designer.model.storage import Storage
from designer.search.problem.descent import Bounds, descend
from designer.search.problem.game import Stage, transposed
from designer.search.problem.loop_game import LoopGame, extents
from designer.trusted.proof.closed_loop import ClosedLoop
from designer.trusted.proof.dissipation import Bounded

MARGIN = 1e-3  # of `1 - a`, which makes each inequality strict
PADDING = 1e-7  # the same for directions that nothing else reaches
MOST_STEPS = 25
CAUTIONS = np.log([1, 5, 50, 1e3, 1e5])  # on the first guess of every τ


@dataclass(frozen=True, eq=False)
class Proposal:
    storage: Storage
    spread: Matrix  # the ellipsoid that holds z in the end is `zᵀ spread⁻¹ z ≤ 1`


def propose_worst_case(
    loop: ClosedLoop,
    law: Law,
    floor: float,
    by_instant: Sequence[Sequence[Bounded]],
    rows: Matrix,
    steps: int = MOST_STEPS,
) -> Proposal | None:
    """The ellipsoid on which `|rows z|` is least. `by_instant` has the errors for each period of the longest wait.

    For given multipliers, the fixed point of the transposed game is the ellipsoid that is least in every direction.
    """
    game = LoopGame(loop, extents(law.P), by_instant[0])
    squares = np.array(
        [[e.size**2 / first.size**2 for e, first in zip(errors, by_instant[0], strict=True)] for errors in by_instant]
    )
    squares, waits, keep = squares * game.squares, np.arange(1, len(by_instant) + 1), (1 - law.lam) * (1 + 1e-15)

    def a_of(points: Matrix) -> Vector:
        return keep + (1 - keep) * 0.999 * scipy.special.expit(points[:, -1])

    def levels(points: Matrix) -> Vector:
        a, charges = a_of(points)[:, None], floor + _taus(game, points) @ squares.T
        fading = np.tril(a[:, :, None] ** np.maximum(waits[:, None] - waits, 0))
        return ((fading @ charges[:, :, None])[:, :, 0] / (1 - a**waits)).max(axis=1)

    def at(points: Matrix) -> tuple[Stage, Vector, Vector, Vector]:
        (A, G, H), shortfall = game.stage(_taus(game, points), _epsilons(game, law, points))
        a = a_of(points)[:, None, None]
        a = a - MARGIN * np.minimum(a, 1 - a)
        dual = Stage(transposed(A) / np.sqrt(a), H / a, G + PADDING * (1 - law.a) * np.eye(loop.size))
        return dual, shortfall, levels(points), np.zeros(len(points))

    rows = rows * game.scale
    share = np.clip((law.a - keep) / (1 - keep), 0, 1)
    ends = scipy.special.logit([share + (1 - share) * part for part in (0.1, 0.5)])
    starts = _starts(game, law, floor, squares.mean(axis=0), ends)
    found = descend(Bounds(at, rows.T @ rows), starts, _affordable(loop, steps))
    if found is None:
        return None
    point, X = found[0][None], found[1]
    P = game.in_units(np.linalg.inv(X))
    storage = Storage(P, float(a_of(point)[0]), _epsilons(game, law, point)[0], np.zeros(0), _taus(game, point)[0])
    return Proposal(storage, X * np.outer(game.scale, game.scale) * levels(point)[0])


def propose_mean(
    loop: ClosedLoop,
    law: Law,
    errors: Sequence[Bounded],
    noise: RandomNoise,
    cost: Matrix,
    starts: Matrix | float = 0.0,
) -> Storage | None:
    """The storage that bounds the mean of a stage cost best. Its one weight is what that cost is multiplied by.

    `starts` is the covariance of z at the start of a run, over the run's length in periods.
    """
    n, random = loop.plants.n, np.flatnonzero(noise.reading).tolist()
    game = LoopGame(loop, extents(law.P), errors, random)
    floor, margin = law.floor or 0.0, MARGIN * min(law.a, 1 - law.a)
    padding = PADDING * (1 - law.a) * np.diag(np.arange(game.kept) < loop.size)

    def at(points: Matrix) -> tuple[Stage, Vector, Vector, Vector]:
        weight, taus = np.exp(points[:, -1]), _taus(game, points)
        (A, G, H), shortfall = game.stage(taus, _epsilons(game, law, points), weight[:, None, None] * cost)
        stage = Stage(A / np.sqrt(1 - margin), G, (H + padding) / (1 - margin))
        return stage, shortfall, 1 / weight, floor + taus @ game.squares

    pushes = loop.h * np.diag(np.pad(noise.push, (0, loop.size - n)) ** 2) + starts
    weight = scipy.linalg.block_diag(pushes / np.outer(game.scale, game.scale), np.diag(noise.reading[random] ** 2))
    natural = (1 - law.a) / (loop.h * np.diag(cost) @ game.signal_scale**2)
    found = descend(
        Bounds(at, weight),
        _starts(game, law, floor, game.squares, np.log(natural * np.array([1, 0.02]))),
        _affordable(loop, MOST_STEPS),
    )
    if found is None:
        return None
    point, P = found[0][None], game.in_units(found[1])
    return Storage(P, 1.0, _epsilons(game, law, point)[0], np.exp(point[0, -1:]), _taus(game, point)[0])


# A point is the logarithm of each τ, then of a factor on each uncertain part's ε in (C), and then one more number.
def _taus(game: LoopGame, points: Matrix) -> Matrix:
    return np.exp(points[:, : len(game.errors)])


def _epsilons(game: LoopGame, law: Law, points: Matrix) -> Matrix:
    factors = np.exp(points[:, len(game.errors) : -1])
    return np.tile(factors, law.h) * law.multipliers[: law.h * factors.shape[1]]


def _starts(game: LoopGame, law: Law, floor: float, squares: Vector, ends: Vector) -> Matrix:
    """Each τ as if the errors only added up. With large enough ones, (C) says that the game is won."""
    effects, parts = game.sensitivities(law.P), len(game.plants.uncertain_parts())
    total = np.sqrt(effects * squares).sum() / (1 - law.a) + np.sqrt(floor / (1 - law.a))
    taus = np.log(np.sqrt(effects / squares) * total)
    return np.array([[*(taus + caution), *[0] * parts, end] for caution in CAUTIONS for end in ends])


def _affordable(loop: ClosedLoop, steps: int) -> int:
    """Fewer steps for a large loop, or for a long period with a multiplier at each of its steps."""
    work = 1 + (loop.size / 30) ** 3 + (0 if loop.plants.is_known else loop.h / 20)
    return max(min(steps, round(2 * MOST_STEPS / work)), 4)
