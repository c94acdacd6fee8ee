"""Measures a tuned design beside periodic control, for `Design.search`."""

import math
from collections.abc import Sequence

import joblib
import numpy as np

from designer.model.design import Design
from designer.model.periodic_lqr import periodic_transmissions, periods_up_to
from designer.model.records import Measured, MeasuredPeriodic, SearchRecord
from designer.model.simulation import Simulation
from designer.model.wire import Wire
from designer.search.problem.frames import Problem
from designer.search.tuning.island import Scored
from designer.search.tuning.kernel_trial import Baseline, Outcome, course_from, measure
from designer.search.tuning.scenario import GAIN_ERROR, with_gains


def measure_design(
    problem: Problem,
    design: Design,
    scenario: Simulation,
    period: int,
    front: Sequence[Scored],
    parallel: joblib.Parallel,
) -> SearchRecord:
    """On seeds that were not tuned on. `period` is about that of the best periodic control with a zero hold."""
    options, steps, wire = problem.spec.options, scenario.steps, Wire.of(design)
    assert steps is not None and options.cost_ratio is not None
    course, limit = course_from(scenario, scenario.seed), options.cost_ratio
    jobs = [
        joblib.delayed(Baseline.on)(problem, course, [k for k in periods_up_to(steps) if k <= 8 * period + 8]),
        *(joblib.delayed(measure)(design, scheme, course) for scheme in design.schemes),
    ]
    if design.hold_model is not None:
        jobs.append(joblib.delayed(Baseline.on)(problem, course, periods_up_to(steps), "model"))
        jobs.append(joblib.delayed(_on_stronger_plant)(problem, design, course[: math.ceil(len(course) / 2)]))
    baseline, *results = parallel(jobs)
    shown = [scored for scored in front if scored.ratio <= 1 + 5 * (limit - 1)]
    record: SearchRecord = {
        "steps": steps,
        "seeds": [run.seed for run in course if run.is_random],
        "lqr_cost": float(baseline.costs[0]) / len(course) / steps,
        "ets": _entry(results[0], baseline, wire, steps),
        "front": {
            scheme: [_point(scored.rates[scheme] * steps, scored.ratios[scheme]) for scored in shown]
            for scheme in (shown[0].rates if shown else ())
        },
    }
    record["periodic"], record["periodic_front"] = _periodic(baseline, limit, wire, design.m, steps)
    if "sts" in design.schemes:
        record["sts"] = _entry(results[1], baseline, wire, steps)
    if design.hold_model is not None:
        baseline, record["stronger"] = results[-2:]
        record["periodic_model"], record["periodic_model_front"] = _periodic(baseline, limit, wire, design.n, steps)
    return record


def _on_stronger_plant(problem: Problem, design: Design, course: Sequence[Simulation]) -> Measured:
    """Beside the LQR that knows that plant."""
    steps = course[0].steps
    assert steps is not None
    course = [with_gains(design.plant, run, np.full(design.m, 1 + GAIN_ERROR)) for run in course]
    runs = measure(design, "sts" if problem.spec.options.scheme == "sts" else "ets", course)
    return _entry(runs, Baseline.on(problem, course, [1]), Wire.of(design), steps)


def _entry(runs: Sequence[Outcome], baseline: Baseline, wire: Wire, steps: int) -> Measured:
    """Means over the runs."""
    ratio = float(sum(run.cost for run in runs) / baseline.costs[0])
    traffic = [wire.traffic(run.sent, steps) for run in runs]
    return {
        "transmissions": sum(run.transmissions for run in runs) / len(runs),
        "cost_ratio": ratio if math.isfinite(ratio) else None,
        "frames": sum(each.frames for each in traffic) / len(runs),
        "bytes": sum(each.bytes for each in traffic) / len(runs),
        "heartbeats": sum(each.heartbeats for each in traffic) / len(runs),
    }


def _periodic(
    baseline: Baseline, limit: float, wire: Wire, words: int, steps: int
) -> tuple[MeasuredPeriodic, list[list[float]]]:
    """The slowest within the limit, and the front of them all."""
    counts, ratios = [periodic_transmissions(steps, period) for period in baseline.periods], baseline.ratios.tolist()
    best = baseline.best(limit)
    traffic = wire.periodic(counts[best], words)
    entry = MeasuredPeriodic(
        period=baseline.periods[best],
        transmissions=counts[best],
        cost_ratio=ratios[best],
        frames=traffic.frames,
        bytes=traffic.bytes,
    )
    return entry, [_point(count, ratio) for count, ratio in zip(counts, ratios, strict=True) if ratio < 1e6]


def _point(transmissions: float, ratio: float) -> list[float]:
    return [round(transmissions, 2), round(ratio, 5)]
