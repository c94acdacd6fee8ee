"""From a law in floats to a proved design: ranges, integers, floor and tables."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from designer.base.arrays import Matrix
from designer.base.errors import BoundTooWideError, VerificationError
from designer.base.limits import MAX_TABLES, default_max_sleep
from designer.model.design import Design
from designer.model.integers import Integers
from designer.model.law import Law
from designer.search.problem.forecast import GOOD_RADIUS, growths, least_deadband, tight_radius
from designer.search.problem.frames import Problem
from designer.search.problem.ranges import choose_ranges, default_start
from designer.search.rounding import fixed_point
from designer.search.rounding.assembly import default_steps, design_of
from designer.search.rounding.guarantees import with_guarantees
from designer.search.rounding.multipliers import error_growth
from designer.search.rounding.round_law import round_law
from designer.search.rounding.sleep_tables import table_bounds
from designer.spec.content import Spec
from designer.trusted.proof import balls
from designer.trusted.proof.dissipation import check_condition
from designer.trusted.proof.envelope import Growth, error_sources
from designer.trusted.proof.verify import prove, prove_decay, too_wide

# Wider readings shrink the ultimate bound, and leave fewer bits for K and Ω.
READING_BITS = (16, 15, 17, 14, 18, 13)
FAR_FROM_LOG = 100
GAIN_TOLERANCE = 1e-3  # on each entry of a given K: past it, readings give up bits to the gain


def finish(
    problem: Problem, law: Law, *, deadband: float = 0.0, sleep: int | None = None, worst_case: bool = True
) -> Design:
    """A design that `verify` accepts, or else a `VerificationError` with the first reason found.

    Tuning gives the least `deadband` of an open floor, in the law's units, and the longest `sleep` in steps.
    Unless `worst_case` is false, the event trigger must have one. The design has its `proofs` only if it needs them.
    """
    check_condition(problem.plants, law)
    failures, found = [], []
    *smaller, largest = growths(problem)
    for growth in (*(g for g in smaller if tight_radius(problem, law, g, deadband) < 1.5), largest):
        for bits in READING_BITS:
            try:
                design = _round(problem, law, growth, bits, deadband, sleep)
                design, radius = _proved(design, worst_case=worst_case)
                if radius > GOOD_RADIUS:
                    radius = min(radius, tight_radius(problem, law, growth, deadband))
                found.append((radius, growth, design))
                break
            except VerificationError as error:
                failures.append(error)
                if isinstance(error, BoundTooWideError) and problem.spec.is_uncertain:
                    break  # finer counts would not narrow it
        if found and found[-1][0] <= GOOD_RADIUS:
            break
    if not found:
        raise failures[0]
    best = min(radius for radius, *_ in found)
    radius, growth, design = next(entry for entry in found if entry[0] <= max(GOOD_RADIUS, 1.5 * best))
    for bits in (15, 14, 13):
        if _gain_error(problem, design.K) > GAIN_TOLERANCE:
            with suppress(VerificationError):
                finer, wider = _proved(_round(problem, law, growth, bits, deadband, sleep), worst_case=worst_case)
                design = finer if wider <= max(0.05, 1.2 * prove_decay(design).bounds["ets"].radius) else design
    return design


def _proved(design: Design, *, worst_case: bool) -> tuple[Design, float]:
    """With the radius of its envelope. Below 1, that is a worst case by itself."""
    bounds = prove_decay(design).bounds
    if all(bound.is_proved for bound in bounds.values()):
        return design, bounds["ets"].radius
    certificate = prove(with_guarantees(design))
    if worst_case and not certificate.bounds["ets"].is_proved:
        raise too_wide(bounds["ets"])
    return certificate.design, bounds["ets"].radius


def _gain_error(problem: Problem, K: Matrix) -> float:
    """The largest relative change to an entry of the given gain."""
    given = problem.spec.options.K
    return 0.0 if given is None else float((np.abs(K - given) / np.where(given, np.abs(given), 1)).max())


def _round(problem: Problem, law: Law, growth: float, bits: int, deadband: float, sleep: int | None) -> Design:
    spec, h = problem.spec, law.h
    state_range, input_range = choose_ranges(problem, law, growth)
    law, integers, scale = round_law(problem, law, state_range, input_range, bits)
    check_condition(problem.plants, law)

    max_sleep = spec.options.max_sleep or sleep or default_max_sleep(h)
    if max_sleep < h:
        raise VerificationError("max_sleep is shorter than h")
    reading_error = spec.sensor_noise + integers.state_lsb
    spread = np.concatenate([reading_error + spec.disturbance + spec.plant.drift, integers.input_lsb])
    growth_run = error_growth(problem.plants, law, spread, sleep or max_sleep)
    if len(growth_run.forms) < h:
        raise VerificationError("errors grow too fast within one sampling period")
    count = 0 if law.hold_model is not None and spec.plant.lags else min(len(growth_run.forms) // h - 1, MAX_TABLES)
    bounds, table_proof = table_bounds(problem, law, count)
    integers, floor = _with_tables_and_floor(spec, law, integers, bounds, deadband * scale)
    law = replace(law, floor=floor)
    design = replace(
        design_of(
            spec, law, fixed_point.with_floor(integers, law, floor), problem.Q, problem.R, state_range, input_range
        ),
        max_sleep=max_sleep,
        table_proof=table_proof,
        noise_multipliers=growth_run.multipliers,
        scenario=replace(
            spec.scenario, x0=default_start(problem, law), steps=spec.scenario.steps or default_steps(spec, law)
        ),
        warnings=(*spec.notes, *_warnings(problem, law)),
    )
    design = _limit_sleep(design, wanted=bool(spec.options.max_sleep or sleep))
    if spec.options.max_sleep and design.longest_sleep + h <= (sleep or max_sleep):
        note = (
            f"The self-trigger sleeps for at most {design.longest_sleep} steps, not max_sleep = {design.max_sleep}: "
            "its tables end there, or errors could grow too far unseen over a longer sleep."
        )
        design = replace(design, warnings=(*design.warnings, note))
    return design


def _with_tables_and_floor(
    spec: Spec, law: Law, integers: Integers, bounds: list[Matrix], deadband: float
) -> tuple[Integers, float]:
    """An open floor leaves the firmware at least that deadband. Tuning finds its own, for the default γ."""
    least = max(least_deadband(spec, law, integers.state_lsb, integers.weight), deadband)
    floor = law.floor if law.sigma1 or law.sigma2 else law.floor or 0.0
    tuned = spec.options.cost_ratio is not None
    # With past samples z is coarse beside the readings, and a floor far above its counts would cost accuracy.
    ample = 0.0 if tuned or spec.plant.lags else fixed_point.default_floor(integers)
    if not tuned:
        integers = fixed_point.with_gamma(integers, law, max(least, ample) if floor is None else floor)
    integers = fixed_point.with_tables(integers, bounds)
    if floor is None:
        floor = max(least + fixed_point.rounding_floor(integers, law), ample)
    return integers, floor


def _warnings(problem: Problem, law: Law) -> tuple[str, ...]:
    notes = []
    if problem.x0 is not None and problem.x0 @ law.P @ problem.x0 > 1:
        fix = "The input saturates on the way in." if problem.spec.actuator else "Widen [range]."
        notes.append(
            f"simulation.x0 lies outside the certified region, so a run from it is not covered at first. {fix}"
        )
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
    """Drops the tables past which errors could grow, unseen, to widen the envelope much."""
    with balls.precision(design.longest_sleep):
        try:
            radii = Growth(design).radii(error_sources(design, "sts")["all"], design.longest_sleep // design.h)
        except VerificationError:  # the actuator's model cannot be followed through a sleep
            return replace(design, integers=replace(design.integers, tables=[]))
        if design.hold_model is not None and radii[0] >= 1 > Growth(design).radii(error_sources(design)["all"], 1)[0]:
            return replace(design, integers=replace(design.integers, tables=[]))  # its rounding would lose the bound
    allowed = max(0.25, 3 * radii[0]) if wanted else max(0.005, 1.5 * radii[0])
    # Past 1, only the true state's own ellipsoid can give a worst case, and it widens as soon as errors grow.
    allowed = min(allowed, (1 + radii[0]) / 2 if radii[0] < 1 else 1.1 * radii[0])
    count = next((j for j, radius in enumerate(radii[1:]) if not radius <= allowed), len(radii) - 1)
    return replace(design, integers=replace(design.integers, tables=design.integers.tables[:count]))
