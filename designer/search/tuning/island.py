"""One evolution strategy (CMA-ES) over the laws of one h. Islands run apart, so that each can have a core."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy.linalg
from cmaes import CMA

from designer.base.arrays import Matrix, Vector
from designer.model.law import Law
from designer.search.problem.forecast import forecast
from designer.search.tuning.float_trial import Trial
from designer.search.tuning.space import Candidate, Space

POPULATION = 32
DRAWS = 2
FIRST_STEP = 0.6
COST_PENALTY = 4.0  # on the excess over the limit, in allowances


@dataclass(frozen=True, eq=False)
class FloorLimit:
    """A wrong model can leave the error just inside the floor for good. Runs seldom show that, so it is limited."""

    S: Matrix  # LQR's: an error c in the input adds `cᵀSc` to the cost
    cost: float  # the most that an error within the floor should add in a step

    def share(self, law: Law, floor: float) -> float:
        pair = (law.K.T @ self.S @ law.K, law.Omega) if law.S is None else (self.S, law.S)
        return float(scipy.linalg.eigvalsh(*pair)[-1] * floor / self.cost)


@dataclass(frozen=True, eq=False)
class Target:
    schemes: tuple[str, ...]
    cost_ratio: float
    lqr_cost: Vector  # of every-step LQR, on each run of the trial
    cost_to_go: Matrix  # its P
    settled: float | None  # the most cost to go that a run without noise should end with
    growth: int  # of the default ranges
    radius: float  # the largest ultimate bound that is wanted
    holds_x0: bool  # whether x0 must lie in the region
    floor_limit: FloorLimit | None = None


@dataclass(frozen=True, eq=False)
class Scored:
    candidate: Candidate
    merit: float  # the mean logarithm of the transmissions, plus penalties on all but the cost; lower is better
    rates: dict[str, float]  # transmissions a step, by scheme
    ratios: dict[str, float]  # cost over every-step LQR's

    @property
    def ratio(self) -> float:
        return max(self.ratios.values())

    def loss(self, limit: float) -> float:
        """Within the limit, the cost only breaks ties."""
        used = (self.ratio - 1) / (limit - 1)
        return self.merit + 0.03 * min(used, 1) + COST_PENALTY * math.log(max(used, 1))


@dataclass(eq=False)
class Island:
    space: Space
    trial: Trial
    target: Target
    seed: int
    front: list[Scored] = field(default_factory=list)
    tried: int = 0
    strategy: CMA | None = None

    @property
    def loss(self) -> float:
        return min((scored.loss(self.target.cost_ratio) for scored in self.front), default=math.inf)

    def evolve(self, generations: int) -> "Island":
        if self.strategy is None:
            self.strategy = CMA(np.zeros(self.space.dimension), FIRST_STEP, population_size=POPULATION)
        self.strategy.reseed_rng(self.seed + 1000 * self.tried)  # its generator does not survive pickling
        with np.errstate(all="ignore"):
            for _ in range(generations):
                points, found = zip(*self._generation(self.strategy), strict=True)
                self.strategy.tell(list(zip(points, self._losses(found), strict=True)))
        # Pickling keeps one triangle of its covariance. A copy does the same, so one core gives the bits of many.
        self.strategy = copy.deepcopy(self.strategy)
        return self

    def _generation(self, strategy: CMA) -> list[tuple[Vector, Candidate | float]]:
        """The best laws lie at the edge of (C), where most points fail it, so those are drawn again."""
        drawn: list[tuple[Vector, Candidate | float]] = []
        for _ in range(DRAWS):
            points = np.array([strategy.ask() for _ in range(POPULATION)])
            drawn += zip(points, self.space.candidates(points), strict=True)
            if sum(isinstance(found, Candidate) for _, found in drawn) >= POPULATION // 2:
                break
        self.tried += len(drawn)
        return sorted(drawn, key=lambda pair: 0 if isinstance(pair[1], Candidate) else pair[1])[:POPULATION]

    def _losses(self, found: Sequence[Candidate | float]) -> list[float]:
        """Whatever meets (C) ranks before whatever does not."""
        scores = self._score([candidate for candidate in found if isinstance(candidate, Candidate)])
        self.front = pareto(self.front + scores)
        losses = (scored.loss(self.target.cost_ratio) for scored in scores)
        return [next(losses) if isinstance(candidate, Candidate) else 1e6 + candidate for candidate in found]

    def _score(self, candidates: Sequence[Candidate]) -> list[Scored]:
        if not candidates:
            return []
        trial, target, problem = self.trial, self.target, self.trial.problem
        laws = [candidate.law for candidate in candidates]
        outlooks = [forecast(problem, candidate.law, target.growth, candidate.deadband) for candidate in candidates]
        merit = 3 * _excess(np.array([outlook.radius for outlook in outlooks]) / target.radius)
        # Where nothing else tells, take a faster decay, and a floor that is further from chatter.
        merit -= 0.02 * np.log([1 - law.decay for law in laws])
        merit -= 0.01 * np.log([(c.deadband / seen.level) or 1 for c, seen in zip(candidates, outlooks, strict=True)])
        if target.holds_x0:
            levels = [problem.x0 @ law.P @ problem.x0 / seen.level for law, seen in zip(laws, outlooks, strict=True)]
            merit += 10 * _excess(1.005 * np.array(levels))
        floors = np.array([outlook.deadband for outlook in outlooks])
        if target.floor_limit:
            merit += 2 * _excess(np.array(list(map(target.floor_limit.share, laws, floors))))
        rates, ratios = {}, {}
        for scheme in target.schemes:
            runs = trial.run(laws, floors, np.array([c.sleep for c in candidates]) if scheme == "sts" else None)
            rates[scheme] = runs.transmissions.mean(axis=1) / (trial.samples * trial.h)
            if target.settled is not None:
                left = (runs.final @ target.cost_to_go * runs.final).sum(axis=2).mean(axis=1)
                merit += 0.2 * _excess(left / target.settled)
            ratios[scheme] = trial.cost_ratios(runs, target.lqr_cost)
            # Without noise, a count that holds on most nearby plants but jumps on some is not to be relied on.
            sent = runs.transmissions.mean(axis=1)
            if target.settled is not None:
                sent = (2 * sent + runs.transmissions.max(axis=1)) / 3
            merit += np.log(sent / (trial.samples * trial.h) + 1e-12) / len(target.schemes)
        return [
            Scored(candidate, float(merit[i]), _pick(rates, i), _pick(ratios, i))
            for i, candidate in enumerate(candidates)
        ]


def pareto(scores: Sequence[Scored]) -> list[Scored]:
    """Those that no other beats in both merit and cost, cheapest first."""
    front: list[Scored] = []
    for scored in sorted(scores, key=lambda scored: (scored.ratio, scored.merit)):
        if not front or scored.merit < front[-1].merit - 1e-3:
            front.append(scored)
    return front


def _excess(ratio: Vector) -> Vector:
    return np.log(np.clip(np.nan_to_num(ratio, nan=1e30), 1, 1e30))


def _pick(values: dict[str, Vector], index: int) -> dict[str, float]:
    return {scheme: float(column[index]) for scheme, column in values.items()}
