"""When a spec has no design: the nearest change to each of its values that has one.

Each value that is named was designed for and proved, with the rest of the spec as it is.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import ROUND_FLOOR, Context
from typing import Any

import numpy as np

from designer.base.arrays import Vector, show
from designer.base.errors import NoDesignError
from designer.base.limits import MAX_TABLES, solve_work
from designer.model.design import Design
from designer.search.cross_check import cross_checked
from designer.search.gain.synthesis import is_promising, synthesise
from designer.search.problem.frames import Problem
from designer.spec.content import Spec
from designer.trusted.proof.certificate import round_up

REACH = 1e4  # the most by which a range or a tolerance is scaled
FINER = 16  # the most by which a range is narrowed, for finer counts
DIGITS = 3


@dataclass(frozen=True)
class Change:
    spec: Spec
    words: str


# From 0, the spec as it is, to 1, the furthest change that is worth a try.
Path = Callable[[float], Change | None]


def advice(spec: Spec) -> str:
    """Empty where the plant itself cannot be stabilised, since that error names its own fix."""
    try:
        Problem.of(_with(spec, decay=None))
    except NoDesignError:
        return ""
    plants = spec.plant.set
    work = solve_work(plants.n, plants.m, spec.options.h or 1, known=plants.is_known)
    if spec.options.method_options.method == "looped":
        work *= plants.n**2  # its LMIs are several times as wide
    halvings = 7 if work < 0.3 else 4 if work < 2 else 2
    fixes = [change.words for path in _paths(spec) if (change := _nearest(path, halvings))]
    if fixes:
        return "\n  - ".join(["Any one of these changes gives a design:", *fixes])
    plain, dropped = _plain(spec)
    if dropped and _design(plain):
        return f"No one change is enough, but there is a design without all of {', '.join(dropped)}. Start from that."
    if plants.is_known:
        return "The plant may be too hard to control in 31-bit integers. Try a shorter dt, or a smaller model."
    return "The log leaves the plant too uncertain. `quietloop inspect` says what a better log needs."


def _design(spec: Spec) -> Design | None:
    with suppress(NoDesignError):
        return cross_checked(synthesise(spec), spec.plant, spec.link_delay)
    return None


def _nearest(path: Path, halvings: int) -> Change | None:
    """Bisects on the forecast, and then backs away from the edge until a design is proved."""
    verdicts: dict[str, bool] = {}

    def promises(share: float) -> bool:
        change = path(share)
        if change is not None and change.words not in verdicts:
            verdicts[change.words] = is_promising(change.spec)
        return change is not None and verdicts[change.words]

    if not promises(1):
        return None
    low, high = 0.0, 1.0
    for _ in range(halvings):
        middle = (low + high) / 2
        low, high = (low, middle) if promises(middle) else (middle, high)
    changes = filter(None, (path(min(high + back, 1)) for back in (0, high - low, 0.1, 1)))
    return next((change for change in {c.words: c for c in changes}.values() if _design(change.spec)), None)


def _paths(spec: Spec) -> Iterator[Path]:
    options = spec.options
    if options.decay is not None:
        yield from _slower(spec, options.decay)
    if options.h is not None and options.h > 1:
        yield lambda share: _shorter(spec, share)
    if spec.plant.noise_bound is not None:
        yield from _quieter(spec, spec.plant.noise_bound)
    if spec.input_range is not None:
        yield _scaled(spec, "input_range", "range.input", REACH, "the narrowest")
    if spec.state_range is not None:
        yield _scaled(spec, "state_range", "range.state", REACH, "the narrowest")
        yield _scaled(spec, "state_range", "range.state", 1 / FINER, "the widest")
    for key in ("sensor_noise", "disturbance"):
        if getattr(spec, key).any():
            yield _scaled(spec, key, f"tolerate.{key}", 1 / REACH, "the largest")
    for keys in (("sigma1", "sigma2"), ("floor",)):
        if given := [key for key in keys if getattr(options, key)]:
            yield _lower(spec, given)
    if options.K is not None:
        yield lambda _: Change(_with(spec, K=None), "leaving out `controller.K`")
    if options.lam is not None or options.theta is not None:
        yield lambda _: Change(_with(spec, lam=None, theta=None), "leaving out `trigger.lambda` and `trigger.theta`")


def _with(spec: Spec, **changes: Any) -> Spec:
    return replace(spec, options=replace(spec.options, **changes))


def _rounded(values: Vector | float, *, up: bool) -> Vector:
    """So that the value that is printed is the one that was solved for."""
    down = Context(DIGITS, ROUND_FLOOR).create_decimal
    listed = np.atleast_1d(values).tolist()
    return np.array([float(round_up(value, DIGITS) if up else down(repr(value))) for value in listed])


def _slower(spec: Spec, goal: float) -> Iterator[Path]:
    free = _design(_with(spec, decay=None))
    if free is None or free.decay <= goal:
        return

    def path(share: float) -> Change:
        gap = _rounded((1 - goal) ** (1 - share) * (1 - free.decay) ** share, up=False)[0]
        decay = float(f"{1 - gap:.12g}")
        return Change(_with(spec, decay=decay), f"`goal.decay` = {decay:.12g}, the fastest that was found")

    yield path


def _shorter(spec: Spec, share: float) -> Change:
    given, sleep = spec.options.h or 1, spec.options.max_sleep
    least = 1 if sleep is None else sleep // (MAX_TABLES + 2) + 1
    h = math.floor(given ** (1 - share) * least**share + 1e-9)
    return Change(_with(spec, h=h), f"`trigger.h` = {h}, the largest that was found")


def _quieter(spec: Spec, bound: Vector | float) -> Iterator[Path]:
    low, least = 1e-9, 1.0
    while least > 1.02 * low:  # the smallest factor that the log does not contradict
        middle = math.sqrt(low * least)
        low, least = (low, middle) if spec.plant.with_noise_scaled(middle) else (middle, least)

    def path(share: float) -> Change | None:
        factor = min(1.02 * least, 1) ** share
        if np.ndim(bound) == 0:
            factor = _rounded(factor * bound, up=False)[0] / bound
        plant = spec.plant.with_noise_scaled(factor)
        value = f"{factor * bound:.3g}" if np.ndim(bound) == 0 else show(factor * np.array(bound), 6)
        words = f"`noise.bound` = {value}, the largest that was found, if the log's noise really is that small"
        return None if plant is None else Change(replace(spec, plant=plant), words)

    yield path


def _scaled(spec: Spec, field: str, key: str, reach: float, extreme: str) -> Path:
    given, plant = getattr(spec, field), spec.plant
    written = len(given) if field == "input_range" else plant.outputs

    def path(share: float) -> Change:
        values = given.copy()
        values[:written] = _rounded(given[:written] * reach**share, up=reach > 1)
        changes = {field: values}
        sources = plant.layout.sources()  # past samples follow their signal
        if field in ("state_range", "sensor_noise"):
            changes[field] = np.where(np.less(sources, written), np.pad(values, (0, plant.set.m))[sources], values)
        if field == "input_range" and spec.state_range is not None:
            changes["state_range"] = plant.layout.steady(spec.state_range[: plant.outputs], values)
        listed = ", ".join(f"{value:g}" for value in values[:written])
        return Change(replace(spec, **changes), f"`{key}` = [{listed}], {extreme} that was found")

    return path


def _lower(spec: Spec, keys: list[str]) -> Path:
    def path(share: float) -> Change:
        values = {key: float(_rounded(getattr(spec.options, key) / REACH**share, up=False)[0]) for key in keys}
        words = " and ".join(f"`trigger.{key}` = {value:g}" for key, value in values.items())
        return Change(_with(spec, **values), f"{words}, the largest that was found")

    return path


def _plain(spec: Spec) -> tuple[Spec, list[str]]:
    """The spec without its demands, and the names of those that it had."""
    options, quiet = spec.options, np.zeros(spec.plant.set.n)
    trigger = ("h", "sigma1", "sigma2", "theta", "lam", "floor", "max_sleep")
    given = {
        "[controller]": options.K is not None,
        "[trigger]": any(getattr(options, key) is not None for key in trigger),
        "`goal.decay`": options.decay is not None,
        "[range]": spec.state_range is not None or spec.input_range is not None,
        "[tolerate]": spec.sensor_noise.any() or spec.disturbance.any(),
    }
    plain = _with(spec, K=None, decay=None, **dict.fromkeys(trigger))
    plain = replace(plain, state_range=None, input_range=None, sensor_noise=quiet, disturbance=quiet)
    return plain, [name for name, is_given in given.items() if is_given]
