"""A quick float64 forecast of what `finish` will make of a law. It steers searches, and proves nothing."""

import math
from dataclasses import dataclass

import numpy as np

from designer.base.arrays import Matrix, Vector, psd_factor
from designer.model.integers import GAMMA, SMALL_INT
from designer.model.law import Law
from designer.model.plant_set import hold
from designer.search.problem.frames import Problem
from designer.search.problem.ranges import choose_ranges, largest_level

RANGE_GROWTH = (1, 4, 16, 64)
GOOD_RADIUS = 0.5
DEADBAND = 2.0**-12  # of the region: changes that small are not worth sending
IDLE_COUNTS = 1  # of ρ, for each state: what rounding z can make of the slightest change
COUNT = 2.0**-14.5  # of a range, typically


@dataclass(frozen=True)
class Outlook:
    level: float  # the region is `xᵀPx ≤ level`
    deadband: float  # the floor that the firmware will act on, in the law's units
    radius: float  # the ultimate bound on √V, over the region's


def least_deadband(law: Law, reading_error: Vector, weight: float, level: float = 1.0) -> float:
    """A floor that two readings of one state cannot cross by their errors and the firmware's rounding alone."""
    root = psd_factor(np.linalg.inv(law.P))
    largest = np.linalg.eigvalsh(root.T @ law.Omega @ root)[-1]
    errors = 4 * reading_error @ np.abs(law.Omega) @ reading_error
    return float(max(errors, DEADBAND**2 * largest * level, IDLE_COUNTS * len(root) * weight))


def forecast(problem: Problem, law: Law, growth: float, deadband: float = 0.0) -> Outlook:
    """For the event trigger on the set's centre, with at least that deadband unless the law has its floor."""
    spec, n = problem.spec, problem.plants.n
    x_range, u_range = choose_ranges(problem, law, growth)
    level = largest_level(law, x_range, u_range)
    weight = 4.3 * np.linalg.norm(np.abs(np.linalg.cholesky(law.Omega).T) @ x_range) ** 2 / SMALL_INT
    rounding = n * (1 + law.sigma1 + law.sigma2) / float(GAMMA) * weight
    if law.floor is None and not (law.sigma1 or law.sigma2):
        deadband = -rounding  # periodic control has no floor
    elif law.floor is None:
        deadband = max(deadband, least_deadband(law, spec.sensor_noise + COUNT * x_range, weight, level))
    else:
        deadband = law.floor * level - rounding
    reading, push = spec.sensor_noise + COUNT / 2 * x_range, spec.disturbance + spec.plant.drift
    flow = np.hstack(hold(problem.plants.A, problem.plants.B, law.h))
    jump = _box_norm(law.P, reading + law.h * push)
    jump += _box_norm(flow.T @ law.P @ flow, np.concatenate([reading, COUNT / 2 * u_range]))
    radius = (jump + math.sqrt(law.a * jump**2 + (1 - law.a) * max(deadband + rounding, 0))) / (1 - law.a)
    return Outlook(level, deadband, radius / math.sqrt(level))


def growths(problem: Problem) -> tuple[int, ...]:
    """The factors by which default ranges may grow, to keep the ultimate bound well inside them."""
    spec = problem.spec
    uncertain = spec.sensor_noise.any() or spec.disturbance.any() or spec.plant.drift.any()
    return RANGE_GROWTH if spec.state_range is None and uncertain else (1,)


def likely_growth(problem: Problem, law: Law) -> int:
    *smaller, largest = growths(problem)
    return next((growth for growth in smaller if forecast(problem, law, growth).radius <= GOOD_RADIUS), largest)


def _box_norm(G: Matrix, box: Vector) -> float:
    return math.sqrt(box @ np.abs(G) @ box)
