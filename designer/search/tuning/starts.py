"""Laws for the islands to start from. Transmissions have many local minima, so the starts should differ widely."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import fields, replace

import numpy as np

from designer.base.limits import MAX_H, MAX_TABLES, solve_work
from designer.model.design import Design
from designer.model.law import Law
from designer.search.gain.lifted import lifted_design
from designer.search.gain.synthesis import default_settings, with_sigma
from designer.search.problem.frames import Problem, coordinates
from designer.spec.options import fastest_decay

MOST_STARTS = 12
WORK = 8  # for all the solves, in the units of `solve_work`
SIGMAS = (0.1, 0.01)
# Each is a factor on R, whether the cost from x0 is minimised, and how far the decay lies toward the slowest.
RECIPES = (
    (1, False, 0.7),
    (100, False, 1.0),
    (1, True, 1.0),
    (1e4, False, 1.0),
    (30, True, 0.7),
    (1000, True, 1.0),
    (10, False, 0.5),
    (1000, False, 0.7),
)


def law_of(design: Design, floor: float | None) -> Law:
    return replace(Law(**{field.name: getattr(design, field.name) for field in fields(Law)}), floor=floor)


def starting_laws(problem: Problem, base: Design, periods: list[int], slowest: float) -> list[Law]:
    """The untuned law if its h is among `periods`, and then one for each recipe and period while the work allows."""
    plants, options = problem.plants, problem.spec.options
    untuned = law_of(base, options.floor)
    laws, work = [untuned] * (base.h in periods), 0.0
    for (factor, from_x0, share), h in itertools.product(RECIPES, periods):
        cost = solve_work(plants.n, plants.m, h, known=plants.is_known)
        if len(laws) < MOST_STARTS and work + cost <= WORK:
            decay = math.exp(-((-math.log(base.decay)) ** (1 - share)) * (-math.log(slowest)) ** share)
            for law in _solutions(problem, h, base.decay if base.decay == options.decay else decay, factor, from_x0):
                work += cost
                if law is not None:
                    laws.append(law)
                    break
    return laws or [untuned]


def sampling_periods(problem: Problem, base: Design, best_period: int) -> list[int]:
    """The h that is given, or else a spread from the untuned design's up to the best periodic control's."""
    options = problem.spec.options
    if options.h is not None or options.hold == "model":
        return [options.h or 1]
    spread = {int(np.clip(round(best_period / part), 1, MAX_H)) for part in (6, 2.5, 1)}
    sleep = options.max_sleep
    return sorted({base.h} | {h for h in spread if sleep is None or h <= sleep < h * (MAX_TABLES + 2)})


def _solutions(problem: Problem, h: int, decay: float, factor: float, from_x0: bool) -> Iterator[Law | None]:
    """One for each σ that is tried."""
    options = problem.spec.options
    decay = max(decay, fastest_decay(options, h))
    frame = coordinates(problem, h, decay, options.K, problem.Q, factor * problem.R)
    if frame is None or decay > (options.decay or 1) * (1 + 1e-8):
        return
    base = replace(default_settings(options, h, decay), from_x0=from_x0)
    for settings in dict.fromkeys(with_sigma(options, base, sigma) for sigma in SIGMAS):
        yield lifted_design(problem, frame, settings, keep_gain=options.K is not None)
