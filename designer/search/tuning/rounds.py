"""From a certified design to the one that transmits least within `goal.cost_ratio`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import joblib
import numpy as np

from designer.base.errors import InputError
from designer.base.limits import MAX_H
from designer.model.design import Design
from designer.model.float_law import RunCost
from designer.model.periodic_lqr import periodic_lqr, periodic_transmissions, periods_up_to
from designer.model.records import Measured, MeasuredPeriodic, SearchRecord
from designer.model.simulation import Simulation
from designer.search.problem.forecast import forecast, likely_growth
from designer.search.problem.frames import Problem
from designer.search.problem.scaling import starting_state
from designer.search.tuning.choice import CAUTION, choose
from designer.search.tuning.float_trial import TUNING_SEED, Trial
from designer.search.tuning.island import Island, Scored, Target, pareto
from designer.search.tuning.kernel_trial import MOST_STEPS, Baseline, course_from, measure
from designer.search.tuning.space import Space
from designer.search.tuning.starts import law_of, sampling_periods, starting_laws
from designer.spec.content import Spec
from designer.trusted.proof.certificate import SCHEME_NAMES

# For each round: how many of the best islands go on, and their share of the generations.
ROUNDS = ((12, 0.05), (4, 0.15), (2, 0.2), (2, 0.2), (2, 0.2))
GENERATIONS = (40, 100)  # the fewest and the most
WORK = 60_000  # samples that an island simulates in all its generations, for a small plant
MOST_SAMPLES = 3000  # in a run that is tuned on
SETTLED = 0.012  # of the start, in LQR's norm: where a run without noise should end
RADIUS = {False: 0.1, True: 0.3}  # the ultimate bound that is wanted, without and with noise

Progress = Callable[[str], None]


def tune(spec: Spec, base: Design, progress: Progress, allows: Callable[[Design], bool] = lambda _: True) -> Design:
    """`base` is the untuned design. It settles the scenario's defaults, and stands if nothing beats it.

    A proved candidate is passed over unless `allows` accepts it.
    """
    problem, options = Problem.of(spec), spec.options
    assert options.cost_ratio is not None
    spec = replace(spec, scenario=base.scenario)
    problem, limit = replace(problem, spec=spec, Q=base.Q, R=base.R, x0=starting_state(spec)), options.cost_ratio
    scenario = _visible_scenario(problem)
    assert scenario.steps is not None
    scheme = options.scheme or ("ets" if scenario.kick.any() else "both")
    schemes = ("ets", "sts") if scheme == "both" else (scheme,)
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
        scoring = course_from(scenario, scenario.seed)
        periods = [k for k in rough.periods if k <= 8 * period + 8]
        baseline, *outcomes = parallel(
            [joblib.delayed(Baseline.on)(problem, scoring, periods)]
            + [joblib.delayed(measure)(design, name, scoring) for name in SCHEME_NAMES]
        )
    record = SearchRecord(cost_ratio=limit, scheme=scheme, candidates=sum(island.tried for island in islands))
    return replace(design, search=record | _figures(outcomes, scoring, baseline, limit, front))


def _visible_scenario(problem: Problem) -> Simulation:
    """[simulation] on the plant set's centre. Of a true plant, only C is used: it says what the controller reads."""
    scenario, plant = problem.spec.scenario, problem.spec.plant
    n, kick = plant.set.n, scenario.kick
    if scenario.source:
        kick = np.pad(np.sqrt(scenario.C**2 @ kick**2), (0, n - plant.outputs))
    steps = min(scenario.steps or MOST_STEPS, MOST_STEPS)
    C = np.eye(plant.outputs, n)
    return replace(scenario, A=plant.set.A, B=plant.set.B, C=C, x0=problem.x0, kick=kick, steps=steps, source={})


def _islands(
    problem: Problem, base: Design, scenario: Simulation, schemes: tuple[str, ...], aim: float, period: int
) -> list[Island]:
    """One for each start. `period` is about that of the best periodic control."""
    assert scenario.x0 is not None and scenario.steps is not None
    plants, options, noisy = problem.plants, problem.spec.options, scenario.is_random
    steps = min(scenario.steps, max(math.ceil(3 * scenario.kick_every), 400)) if noisy else scenario.steps
    periods = sampling_periods(problem, base, period)
    periods = [h for h in periods if steps <= MOST_SAMPLES * h] or periods[-1:]
    slowest = options.decay or max(0.4 ** (1 / steps), base.decay)
    starts = starting_laws(problem, base, periods, slowest)
    steps = min(steps, MOST_SAMPLES * min(law.h for law in starts))
    lqr = periodic_lqr(plants.A, plants.B, problem.Q, problem.R)
    assert lqr is not None  # the baseline's cost is finite
    untuned = law_of(base, options.floor)
    growth = likely_growth(problem, untuned)
    radius = forecast(problem, untuned, growth).radius
    size = np.hypot(scenario.x0, 3 * scenario.kick) + 1e-3 * problem.x_size
    sleeps = "sts" in schemes and (noisy or options.max_sleep is None)
    counts, islands = np.concatenate([base.integers.state_lsb, base.integers.input_lsb]), []
    for h in sorted({law.h for law in starts}):
        trial = Trial(problem, scenario, steps, h, counts)
        best = Trial(problem, scenario, trial.samples * h, 1, counts).every_sample(lqr[0])
        left = (best.final @ lqr[1] * best.final).sum(axis=2).max()
        target = Target(
            schemes=schemes,
            cost_ratio=aim,
            lqr_cost=best.cost[0],
            cost_to_go=lqr[1],
            settled=None if noisy else float(max(SETTLED**2 * scenario.x0 @ lqr[1] @ scenario.x0, 4 * left)),
            growth=growth,
            radius=max(RADIUS[noisy], min(1.2 * radius, (1 + radius) / 2 if radius < 1 else math.inf)),
            holds_x0=bool(0 < scenario.x0 @ base.P @ scenario.x0 <= 1),
        )
        for seed, start in enumerate(starts * math.ceil(ROUNDS[1][0] / len(starts))):
            if start.h == h:
                islands.append(Island(Space(problem, start, slowest, size, sleeps=sleeps), trial, target, seed))
    return islands


def _evolve(islands: list[Island], steps: int, parallel: joblib.Parallel, progress: Progress) -> list[Island]:
    """The work depends on the problem alone, never on the clock or the cores, so that results repeat."""
    for number, (count, share) in enumerate(ROUNDS, 1):
        islands[:count] = parallel(
            joblib.delayed(island.evolve)(math.ceil(share * _generations(island))) for island in islands[:count]
        )
        islands.sort(key=lambda island: (island.loss, island.seed))
        news = "no candidate meets (C) yet"
        if islands[0].front:
            best = min(islands[0].front, key=lambda scored: scored.loss(islands[0].target.cost_ratio))
            counts = " and ".join(f"{rate * steps:.1f} {name.upper()}" for name, rate in best.rates.items())
            news = f"about {counts} transmissions at {best.ratio:.3f} times the cost, with h = {islands[0].trial.h}"
        progress(f"round {number} of {len(ROUNDS)}: {news}")
    return islands


def _generations(island: Island) -> int:
    trial = island.trial
    work = trial.samples * len(island.target.schemes) * (0.5 + trial.problem.plants.n * len(trial.starts) / 100)
    return int(np.clip(WORK / work, *GENERATIONS))


def _figures(
    outcomes: Sequence[list[RunCost]],
    course: list[Simulation],
    baseline: Baseline,
    limit: float,
    front: Sequence[Scored],
) -> SearchRecord:
    """Transmissions are means over the runs."""
    steps = course[0].steps
    assert steps is not None

    def entry(runs: list[RunCost]) -> Measured:
        ratio, sent = float(sum(run.cost for run in runs) / baseline.costs[0]), sum(run.transmissions for run in runs)
        return {"transmissions": sent / len(runs), "cost_ratio": ratio if math.isfinite(ratio) else None}

    counts, best = [periodic_transmissions(steps, period) for period in baseline.periods], baseline.best(limit)
    ratios = baseline.ratios.tolist()
    shown = [scored for scored in front if scored.ratio <= 1 + 5 * (limit - 1)]
    return {
        "steps": steps,
        "seeds": [run.seed for run in course if run.is_random],
        "ets": entry(outcomes[0]),
        "sts": entry(outcomes[1]),
        "periodic": MeasuredPeriodic(
            period=baseline.periods[best], transmissions=counts[best], cost_ratio=ratios[best]
        ),
        "periodic_front": [_point(count, ratio) for count, ratio in zip(counts, ratios, strict=True) if ratio < 1e6],
        "front": {
            scheme: [_point(scored.rates[scheme] * steps, scored.ratios[scheme]) for scored in shown]
            for scheme in (shown[0].rates if shown else ())
        },
    }


def _point(transmissions: float, ratio: float) -> list[float]:
    return [round(transmissions, 2), round(ratio, 5)]
