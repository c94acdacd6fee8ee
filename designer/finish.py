"""From a law in floats to a proved design: ranges, integers, floor and tables."""

import math
from dataclasses import replace

import numpy as np

from designer import balls, fixed_point, recursion
from designer.arrays import Vector, psd_factor
from designer.design import Design
from designer.errors import VerificationError
from designer.integers import Channel
from designer.law import Law
from designer.limits import MAX_SLEEP, MAX_TABLES
from designer.problem import Problem
from designer.ranges import choose_ranges, default_start, largest_level
from designer.rounding_proof import lsb
from designer.table_sources import table_bounds
from designer.ultimate_bound import Growth, error_sources
from designer.verify import check_condition, prove

# Wider readings shrink the ultimate bound, and leave fewer bits for K and Ω.
READING_BITS = (16, 15, 17, 14, 18, 13)
RANGE_GROWTH = (1, 4, 16, 64)
DEADBAND = 2.0**-12  # of the region: changes that small are not worth sending
GOOD_RADIUS = 0.5


def finish(problem: Problem, law: Law) -> Design:
    """A design that `verify` accepts, or else a `VerificationError` with the first reason found."""
    check_condition(problem.plants, law)
    spec, failures, found = problem.spec, [], []
    uncertain = spec.sensor_noise.any() or spec.disturbance.any() or spec.plant.drift.any()
    for growth in RANGE_GROWTH if spec.state_range is None and uncertain else (1,):
        for bits in READING_BITS:
            try:
                design = _round(problem, law, growth, bits)
                found.append((prove(design).bounds["ets"].radius, design))
                break
            except VerificationError as error:
                failures.append(error)
        if found and found[-1][0] <= GOOD_RADIUS:
            break
    if not found:
        raise failures[0]
    best = min(radius for radius, _ in found)
    return next(design for radius, design in found if radius <= max(GOOD_RADIUS, 1.5 * best))


def _round(problem: Problem, law: Law, growth: float, bits: int) -> Design:
    spec, h = problem.spec, law.h
    state_range, input_range = choose_ranges(problem, law, growth)
    states, inputs = _channels(problem, state_range, input_range, bits)
    K, K_shifts = fixed_point.round_gain(law.K, states, inputs)
    reach = [np.array([float(c.limit * lsb(c)) for c in channels]) for channels in (states, inputs)]
    scale = (1 + 1e-6) / largest_level(replace(law, K=K), *reach)
    law = replace(law, K=K, P=law.P * scale, Omega=law.Omega * scale, multipliers=law.multipliers * scale)
    headroom = min(law.sigma1 / max(1 - law.sigma1, 1e-3), 16) + law.sigma2
    integers = fixed_point.round_trigger(law, states, inputs, K_shifts, headroom)
    if spec.options.self_trigger == "static":
        integers = replace(integers, sleep_inverse_theta=0)
    law = replace(law, Omega=fixed_point.rounded_omega(integers))
    check_condition(problem.plants, law)

    max_sleep = spec.options.max_sleep or min(max(50, 8 * h), MAX_SLEEP)
    if max_sleep < h:
        raise VerificationError("max_sleep is shorter than h")
    reading_error = spec.sensor_noise + integers.state_lsb
    spread = np.concatenate([reading_error + spec.disturbance + spec.plant.drift, integers.input_lsb])
    growth_run = recursion.error_growth(problem.plants, law, spread, max_sleep)
    if len(growth_run.forms) < h:
        raise VerificationError("errors grow too fast within one sampling period")
    bounds, table_proof = table_bounds(problem, law, min(len(growth_run.forms) // h - 1, MAX_TABLES))
    integers = fixed_point.with_tables(integers, bounds)
    floor = law.floor
    if floor is None:
        floor = 0.0
        if law.sigma1 or law.sigma2:
            floor = fixed_point.rounding_floor(integers, law) + _deadband(law, reading_error)
    design = Design(
        **vars(replace(law, floor=floor)),
        dt=spec.dt,
        method=spec.options.method_options.method,
        max_sleep=max_sleep,
        plant=spec.plant,
        state_range=state_range,
        input_range=input_range,
        sensor_noise=spec.sensor_noise,
        disturbance=spec.disturbance,
        integers=fixed_point.with_floor(integers, law, floor),
        table_proof=table_proof,
        noise_multipliers=growth_run.multipliers,
        Q=problem.Q,
        R=problem.R,
        scenario=replace(
            spec.scenario,
            x0=default_start(problem, law),
            steps=spec.scenario.steps or _default_steps(problem, law),
        ),
        board=spec.board,
        warnings=_warnings(problem, law),
    )
    return _limit_sleep(design, asked=spec.options.max_sleep is not None)


def _channels(
    problem: Problem, state_range: Vector, input_range: Vector, bits: int
) -> tuple[tuple[Channel, ...], tuple[Channel, ...]]:
    plant = problem.spec.plant
    exponents = [fixed_point.exponent_for(size, bits) for size in (*state_range, *input_range)]
    for_states = [exponents[source] for source in plant.sources()]
    return (
        tuple(map(fixed_point.state_channel, state_range, plant.x_op, for_states)),
        tuple(map(fixed_point.input_channel, input_range, plant.u_op, exponents[plant.set.n :])),
    )


def _deadband(law: Law, reading_error: Vector) -> float:
    """A floor that two readings of one state cannot cross by their errors alone."""
    root = psd_factor(np.linalg.inv(law.P))
    largest = np.linalg.norm(root.T @ law.Omega @ root, 2)
    return float(max(4 * reading_error @ np.abs(law.Omega) @ reading_error, DEADBAND**2 * largest))


def _default_steps(problem: Problem, law: Law) -> int:
    steps = max(200, math.log(1e-3) / math.log(law.decay))
    if problem.spec.scenario.kick.any():
        steps = max(steps, 10 * problem.spec.scenario.kick_every)
    return 100 * math.ceil(min(steps, 100_000) / 100)


def _warnings(problem: Problem, law: Law) -> tuple[str, ...]:
    if problem.x0 is None or problem.x0 @ law.P @ problem.x0 <= 1:
        return ()
    return ("simulation.x0 lies outside the certified region, so a run from it is not covered. Widen [range].",)


def _limit_sleep(design: Design, *, asked: bool) -> Design:
    """Drops the tables past which errors could grow, unseen, to widen the ultimate bound much."""
    with balls.precision(design.longest_sleep):
        radii = Growth(design).radii(error_sources(design)["all"], design.longest_sleep // design.h)
    allowed = max(0.25, 3 * radii[0]) if asked else max(0.005, 1.5 * radii[0])
    allowed = min(allowed, (1 + radii[0]) / 2)
    count = next((j for j, radius in enumerate(radii[1:]) if not radius <= allowed), len(radii) - 1)
    design = replace(design, integers=replace(design.integers, tables=design.integers.tables[:count]))
    if asked and design.longest_sleep + design.h <= design.max_sleep:
        note = (
            f"The self-trigger sleeps for at most {design.longest_sleep} steps, not max_sleep = {design.max_sleep}: "
            "over a longer sleep, errors could grow too far unseen."
        )
        design = replace(design, warnings=(*design.warnings, note))
    return design
