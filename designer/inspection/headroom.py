"""How much noise a design could stand, and what a better log would need."""

import math
from collections.abc import Callable
from dataclasses import replace

from designer.base.errors import NoDesignError
from designer.model.plant import Plant
from designer.search.cross_check import RefutedError, cross_checked
from designer.search.gain.synthesis import is_feasible, synthesise
from designer.spec.content import Spec

REACH = 1e6  # searches stop at this multiple of where they start
PRECISION = 1.05


def _last_true(holds: Callable[[float], bool], low: float, high: float) -> float:
    """The largest value up to `high` that holds, to within PRECISION, given that `low` does."""
    stride = 2.0
    while holds(trial := min(low * stride, high)):
        if trial == high:
            return high
        low, stride = trial, min(stride**2, 16)
    return _bisect(holds, low, trial)


def _bisect(holds: Callable[[float], bool], low: float, high: float) -> float:
    while high > PRECISION * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


def obstacle(spec: Spec) -> str | None:
    """Why there is no design, or None if one was found and proved.

    It tries the design that is easiest to prove: the smallest σ that the spec allows, and no self-trigger tables.
    """
    options = spec.options
    easiest = replace(options, sigma1=options.sigma1 or 0.0, sigma2=options.sigma2 or 0.0, max_sleep=options.h or 1)
    try:
        synthesise(replace(spec, options=easiest))
    except NoDesignError as error:
        return str(error)
    return None


def cross_check(spec: Spec) -> tuple[Plant, str | None]:
    """The plant with the warnings that `design` would give, and why the log's better fits refute that design."""
    if not (spec.plant.rivals or spec.plant.lookalikes):
        return spec.plant, None
    try:
        return cross_checked(synthesise(spec), spec.plant).plant, None
    except RefutedError as error:
        return spec.plant, str(error)
    except NoDesignError:
        return spec.plant, None


def largest_factor(spec_at: Callable[[float], Spec | None], least: float) -> float | None:
    """The largest factor from `least` up at which a design was proved. The cheap test of (C) narrows the search."""

    def meets_condition(factor: float) -> bool:
        return (spec := spec_at(factor)) is not None and is_feasible(spec)

    def has_design(factor: float) -> bool:
        return (spec := spec_at(factor)) is not None and obstacle(spec) is None

    if not meets_condition(least):
        return None
    high = _last_true(meets_condition, least, least * REACH)
    if has_design(high):
        return high
    high = max(high / PRECISION, least)
    if has_design(high):
        return high
    return _bisect(has_design, least, high) if high > least and has_design(least) else None


def excitation_needed(spec: Spec) -> float | None:
    """How many times smaller the plant set must be for a design. None if even its centre has none."""

    def spec_at(size: float) -> Spec:
        plant = spec.plant
        smaller = replace(plant.set, R=plant.set.R * size**2)
        return replace(spec, plant=replace(plant, set=smaller, drift=plant.drift * size))

    size = largest_factor(spec_at, 1e-4)
    return None if size is None else 1 / size
