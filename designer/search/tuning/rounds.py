"""From a certified design to the one that transmits least within `goal.cost_ratio`."""

import math
from collections.abc import Callable
from dataclasses import replace

import cloudpickle
import joblib
import numpy as np

from designer.base.arrays import Matrix
from designer.base.errors import InputError
from designer.base.limits import MAX_H
from designer.model.design import Design
from designer.model.periodic_lqr import periodic_lqr, periods_up_to
from designer.model.records import SearchRecord
from designer.model.simulation import Simulation
from designer.search.problem.forecast import SIGMAS, forecast, likely_growth
from designer.search.problem.frames import Problem
from designer.search.tuning.choice import CAUTION, choose
from designer.search.tuning.figures import measure_design
from designer.search.tuning.float_trial import Trial
from designer.search.tuning.island import FloorLimit, Island, Target, pareto
from designer.search.tuning.kernel_trial import Baseline, course_from
from designer.search.tuning.model_saving import model_saving
from designer.search.tuning.scenario import MOST_SAMPLES, TUNING_SEED, settled_problem, trial_steps, visible_scenario
from designer.search.tuning.space import Space
from designer.search.tuning.starts import choose_starts, law_of, sampling_periods
from designer.spec.content import Spec

# For each round: how many of the best islands go on, and their share of the generations. An island that keeps the
# proof of the cost has few dimensions, and always gets the first two rounds.
ROUNDS = ((24, 0.05), (4, 0.15), (2, 0.2), (2, 0.2), (2, 0.2))
GENERATIONS = (40, 100)  # the fewest and the most
WORK = 60_000  # samples that an island simulates in all its generations, for a small plant
FLOOR_SHARE = 0.3  # of the allowed cost: the first guess of an input trigger's floor under noise
STALL = 2.0  # of the allowed cost: the most that the floor should let a wrong model add
SETTLED = 0.012  # of the start, in LQR's norm: where a run without noise should end
RADIUS = {False: 0.1, True: 0.3}  # the ultimate bound that is wanted, without and with noise

Progress = Callable[[str], None]


def tune(spec: Spec, base: Design, progress: Progress, allows: Callable[[Design], bool] = lambda _: True) -> Design:
    """`base` is the untuned design. It settles the scenario's defaults, and stands if nothing beats it.

    A proved candidate is passed over unless `allows` accepts it.
    """
    problem, options = settled_problem(spec, base), spec.options
    assert options.cost_ratio is not None
    scenario, limit = visible_scenario(problem), options.cost_ratio
    assert scenario.steps is not None
    scheme = options.scheme or ("ets" if scenario.kick.any() or "sts" not in base.schemes else "both")
    schemes = ("ets", "sts") if scheme == "both" else (scheme,)
    base.require_scheme(schemes[-1])
    choosing = course_from(scenario, 2 * TUNING_SEED)
    lqr_cost = Baseline.on(problem, choosing, [1]).costs[0]
    if not 0 < lqr_cost < math.inf:
        raise InputError(
            "`goal.cost_ratio` compares with every-step LQR, which costs nothing on this [simulation]. "
            "Give an x0 or a kick that `goal.Q` weighs."
        )
    aim = 1 + (limit - 1) * CAUTION if scenario.is_random else limit
    rough = Baseline.on(problem, choosing[:4], periods_up_to(min(scenario.steps, 4 * MAX_H)))
    period = rough.periods[rough.best(limit)]
    with joblib.Parallel(n_jobs=min(joblib.cpu_count(), ROUNDS[1][0]), max_nbytes=None) as parallel:
        islands = _evolve(_islands(problem, base, scenario, schemes, aim, period), scenario.steps, parallel, progress)
        progress("proving the best candidates, and running their integer kernels")
        design = choose(problem, base, choosing, lqr_cost, limit, islands, allows)
        front = pareto([scored for island in islands for scored in island.front])
        figures = measure_design(problem, design, scenario, period, front, parallel)
    record = SearchRecord(cost_ratio=limit, scheme=scheme, candidates=sum(island.tried for island in islands))
    if options.hold == "zero":
        record["model_hold_saving"] = model_saving(spec, design)
    return replace(design, search=record | figures)


def _islands(
    problem: Problem, base: Design, scenario: Simulation, schemes: tuple[str, ...], aim: float, period: int
) -> list[Island]:
    """One for each start. `period` is about that of the best periodic control."""
    assert scenario.x0 is not None and scenario.steps is not None
    plants, options, noisy = problem.plants, problem.spec.options, scenario.is_random
    steps, periods = trial_steps(scenario), sampling_periods(problem, base, period)
    periods = [h for h in periods if steps <= MOST_SAMPLES * h] or periods[-1:]
    slowest = options.decay or max(0.4 ** (1 / steps), base.decay)
    starts = choose_starts(problem, base, periods, slowest)
    steps = min(steps, MOST_SAMPLES * min(start.law.h for start in starts))
    lqr = periodic_lqr(plants.A, plants.B, problem.Q, problem.R)
    assert lqr is not None  # the baseline's cost is finite
    untuned = law_of(base, options.floor)
    growth = likely_growth(problem, untuned)
    radius = forecast(problem, untuned, growth).radius
    size = np.hypot(scenario.x0, 3 * scenario.kick) + 1e-3 * problem.x_size
    sleeps = "sts" in schemes and (noisy or options.max_sleep is None)
    counts, islands = np.concatenate([base.integers.state_lsb, base.integers.input_lsb]), []
    for h in sorted({start.law.h for start in starts}):
        trial = Trial(problem, scenario, steps, h, counts)
        best = Trial(problem, scenario, trial.samples * h, 1, counts).every_sample(lqr[0])
        left = (best.final @ lqr[1] * best.final).sum(axis=2).max()
        allowance = (aim - 1) * best.cost.mean() / trial.samples  # in a period
        target = Target(
            schemes=schemes,
            cost_ratio=aim,
            lqr_cost=best.cost[0],
            cost_to_go=lqr[1],
            settled=None if noisy else float(max(SETTLED**2 * scenario.x0 @ lqr[1] @ scenario.x0, 4 * left)),
            growth=growth,
            radius=max(RADIUS[noisy], min(1.2 * radius, (1 + radius) / 2 if radius < 1 else math.inf)),
            holds_x0=bool(0 < scenario.x0 @ base.P @ scenario.x0 <= 1),
            floor_limit=_floor_limit(problem, scenario, lqr, allowance),
        )
        for seed, start in enumerate(starts * math.ceil(ROUNDS[1][0] / len(starts))):
            if start.law.h == h:
                # S weighs an error by what it adds to the cost.
                guess = FLOOR_SHARE * allowance * (noisy and start.law.S is not None)
                space = Space(
                    problem, start.law, slowest, size, sleeps=sleeps, deadband=guess, keeps_proof=start.proves_cost
                )
                islands.append(Island(space, trial, target, seed))
    return islands


def _floor_limit(
    problem: Problem, scenario: Simulation, lqr: tuple[Matrix, Matrix], allowance: float
) -> FloorLimit | None:
    """For the model hold under noise. It leaves room for a floor that covers the sensor noise."""
    if problem.spec.options.hold != "model" or not scenario.is_random:
        return None
    (K, P), B = lqr, problem.plants.B
    S, noise = problem.R + B.T @ P @ B, problem.spec.plant.layout.steady(scenario.reading_error)
    return FloorLimit(S, STALL * allowance + 2 * SIGMAS**2 * float(noise**2 @ np.diag(K.T @ S @ K)))


def _evolve(islands: list[Island], steps: int, parallel: joblib.Parallel, progress: Progress) -> list[Island]:
    """The work depends on the problem alone, never on the clock or the cores, so that results repeat."""
    for number, (count, share) in enumerate(ROUNDS, 1):
        going = [i for i, island in enumerate(islands) if i < count or (island.space.keeps_proof and number <= 2)]
        evolved = parallel(
            joblib.delayed(_as_sent(islands[i]).evolve)(math.ceil(share * _generations(islands[i]))) for i in going
        )
        islands = [*map(_as_sent, evolved), *(island for i, island in enumerate(islands) if i not in going)]
        islands.sort(key=lambda island: (island.loss, island.seed))
        news = "no candidate meets (C) yet"
        if islands[0].front:
            best = min(islands[0].front, key=lambda scored: scored.loss(islands[0].target.cost_ratio))
            counts = " and ".join(f"{rate * steps:.1f} {name.upper()}" for name, rate in best.rates.items())
            news = f"about {counts} transmissions at {best.ratio:.3f} times the cost, with h = {islands[0].trial.h}"
        progress(f"round {number} of {len(ROUNDS)}: {news}")
    return islands


def _as_sent(island: Island) -> Island:
    """As another process would get it. That changes how arrays lie in memory, and so the last bits of products."""
    sent: Island = cloudpickle.loads(cloudpickle.dumps(island))
    return sent


def _generations(island: Island) -> int:
    trial = island.trial
    work = trial.samples * len(island.target.schemes) * (0.5 + trial.problem.plants.n * len(trial.starts) / 100)
    return int(np.clip(WORK / work, *GENERATIONS))
