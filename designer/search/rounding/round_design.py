"""From a law in floats to a proved design: ranges, integers, floor and tables."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from designer.base.arrays import Matrix, Vector
from designer.base.errors import VerificationError
from designer.base.limits import MAX_TABLES, default_max_sleep
from designer.model.design import Design
from designer.model.integers import Channel, exponent_for, input_channel, lsb, state_channel
from designer.model.law import Law
from designer.search.problem.forecast import GOOD_RADIUS, forecast, growths, least_deadband
from designer.search.problem.frames import Problem
from designer.search.problem.ranges import choose_ranges, default_start, largest_level
from designer.search.rounding import fixed_point
from designer.search.rounding.multipliers import error_growth
from designer.search.rounding.sleep_tables import table_bounds
from designer.trusted.proof import balls
from designer.trusted.proof.ultimate_bound import Growth, error_sources
from designer.trusted.proof.verify import check_condition, prove

# Wider readings shrink the ultimate bound, and leave fewer bits for K and Ω.
READING_BITS = (16, 15, 17, 14, 18, 13)
FAR_FROM_LOG = 100
GAIN_TOLERANCE = 1e-3  # on each entry of a given K: past it, readings give up bits to the gain


def finish(problem: Problem, law: Law, *, deadband: float = 0.0, sleep: int | None = None) -> Design:
    """A design that `verify` accepts, or else a `VerificationError` with the first reason found.

    Tuning gives the least `deadband` of an open floor, in the law's units, and the longest `sleep` in steps.
    """
    check_condition(problem.plants, law)
    failures, found = [], []
    *smaller, largest = growths(problem)
    for growth in (*(g for g in smaller if forecast(problem, law, g, deadband).radius < 1.5), largest):
        for bits in READING_BITS:
            try:
                design = _round(problem, law, growth, bits, deadband, sleep)
                found.append((_radius(design), growth, design))
                break
            except VerificationError as error:
                failures.append(error)
        if found and found[-1][0] <= GOOD_RADIUS:
            break
    if not found:
        raise failures[0]
    best = min(radius for radius, *_ in found)
    radius, growth, design = next(entry for entry in found if entry[0] <= max(GOOD_RADIUS, 1.5 * best))
    for bits in (15, 14, 13):
        if _gain_error(problem, design.K) > GAIN_TOLERANCE:
            with suppress(VerificationError):
                finer = _round(problem, law, growth, bits, deadband, sleep)
                design = finer if _radius(finer) <= max(0.05, 1.2 * radius) else design
    return design


def _radius(design: Design) -> float:
    return prove(design).bounds["ets"].radius


def _gain_error(problem: Problem, K: Matrix) -> float:
    """The largest relative change to an entry of the given gain."""
    given = problem.spec.options.K
    return 0.0 if given is None else float((np.abs(K - given) / np.where(given, np.abs(given), 1)).max())


def _round(problem: Problem, law: Law, growth: float, bits: int, deadband: float, sleep: int | None) -> Design:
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

    max_sleep = spec.options.max_sleep or sleep or default_max_sleep(h)
    if max_sleep < h:
        raise VerificationError("max_sleep is shorter than h")
    reading_error = spec.sensor_noise + integers.state_lsb
    spread = np.concatenate([reading_error + spec.disturbance + spec.plant.drift, integers.input_lsb])
    growth_run = error_growth(problem.plants, law, spread, sleep or max_sleep)
    if len(growth_run.forms) < h:
        raise VerificationError("errors grow too fast within one sampling period")
    bounds, table_proof = table_bounds(problem, law, min(len(growth_run.forms) // h - 1, MAX_TABLES))
    integers = fixed_point.with_tables(integers, bounds)
    floor = law.floor
    if floor is None:
        floor = 0.0
        if law.sigma1 or law.sigma2:
            least = least_deadband(law, reading_error, integers.weight)
            floor = fixed_point.rounding_floor(integers, law) + max(least, deadband * scale)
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
    design = _limit_sleep(design, wanted=bool(spec.options.max_sleep or sleep))
    if spec.options.max_sleep and design.longest_sleep + h <= (sleep or max_sleep):
        note = (
            f"The self-trigger sleeps for at most {design.longest_sleep} steps, not max_sleep = {design.max_sleep}: "
            "its tables end there, or errors could grow too far unseen over a longer sleep."
        )
        design = replace(design, warnings=(*design.warnings, note))
    return design


def _channels(
    problem: Problem, state_range: Vector, input_range: Vector, bits: int
) -> tuple[tuple[Channel, ...], tuple[Channel, ...]]:
    plant = problem.spec.plant
    exponents = [exponent_for(size, bits) for size in (*state_range, *input_range)]
    for_states = [exponents[source] for source in plant.layout.sources()]
    return (
        tuple(map(state_channel, state_range, plant.x_op, for_states)),
        tuple(map(input_channel, input_range, plant.u_op, exponents[plant.set.n :])),
    )


def _default_steps(problem: Problem, law: Law) -> int:
    steps = max(200, math.log(1e-3) / math.log(law.decay))
    if problem.spec.scenario.kick.any():
        steps = max(steps, 10 * problem.spec.scenario.kick_every)
    return 100 * math.ceil(min(steps, 100_000) / 100)


def _warnings(problem: Problem, law: Law) -> tuple[str, ...]:
    notes = []
    if problem.x0 is not None and problem.x0 @ law.P @ problem.x0 > 1:
        notes.append("simulation.x0 lies outside the certified region, so a run from it is not covered. Widen [range].")
    swing = problem.spec.plant.excursion
    if problem.x0 is not None and swing.any() and (np.abs(problem.x0) > FAR_FROM_LOG * swing).any():
        notes.append(
            f"simulation.x0 is over {FAR_FROM_LOG} times as far from the operating point as the log ever went, so the "
            "certificate rests on the plant staying linear out there. Check its units: x0 is a deviation."
        )
    if (error := _gain_error(problem, law.K)) > GAIN_TOLERANCE:
        notes.append(f"Rounding to integers changed an entry of controller.K by {error:.2%}. The design's K is proved.")
    return tuple(notes)


def _limit_sleep(design: Design, *, wanted: bool) -> Design:
    """Drops the tables past which errors could grow, unseen, to widen the ultimate bound much."""
    with balls.precision(design.longest_sleep):
        radii = Growth(design).radii(error_sources(design)["all"], design.longest_sleep // design.h)
    allowed = max(0.25, 3 * radii[0]) if wanted else max(0.005, 1.5 * radii[0])
    allowed = min(allowed, (1 + radii[0]) / 2)
    count = next((j for j, radius in enumerate(radii[1:]) if not radius <= allowed), len(radii) - 1)
    return replace(design, integers=replace(design.integers, tables=design.integers.tables[:count]))
