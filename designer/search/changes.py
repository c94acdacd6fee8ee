"""The changes to a spec's values that may give it a design, each within what the rig and its log allow."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from decimal import ROUND_FLOOR, Context
from typing import Any

import numpy as np

from designer.base.arrays import Vector, show
from designer.base.limits import MAX_TABLES
from designer.model.design import Design
from designer.model.operation import Span
from designer.model.pin_spans import input_span
from designer.spec.content import Spec
from designer.trusted.proof.figures import round_up

REACH = 1e4  # the most by which a range or a tolerance is scaled
FINER = 16  # the most by which a range is narrowed, for finer counts
NEARER = 30  # the most by which a start is moved in
BEYOND_LOG = 2  # times the log's own swing: the widest range of a reading that is plausible
DIGITS = 3


@dataclass(frozen=True)
class Change:
    spec: Spec
    words: str


# From 0, the spec as it is, to 1, the furthest change that is worth a try.
Path = Callable[[float], Change | None]


def paths(spec: Spec, free: Design | None) -> Iterator[Path]:
    """`free` is the design without `goal.decay`, if there is one."""
    options = spec.options
    if options.decay is not None and free is not None and free.decay > options.decay:
        yield _slower(spec, options.decay, free.decay)
    if options.h is not None and options.h > 1:
        yield lambda share: _shorter(spec, share)
    if spec.plant.noise_bound is not None:
        yield from _quieter(spec, spec.plant.noise_bound)
    if spec.input_range is not None:
        yield from _scaled(spec, "input_range", "range.input", REACH, widest_input(spec))
    if spec.state_range is not None:
        yield from _scaled(spec, "state_range", "range.state", REACH, widest_state(spec))
        yield from _scaled(spec, "state_range", "range.state", 1 / FINER)
    if spec.input_range is not None and spec.scenario.x0 is not None and spec.scenario.x0.any():
        yield _nearer(spec, spec.scenario.x0)
    seen = spec.plant.noise
    yield from _scaled(spec, "sensor_noise", "tolerate.sensor_noise", 1 / REACH, seen.sensor_bound if seen else 0.0)
    yield from _scaled(spec, "disturbance", "tolerate.disturbance", 1 / REACH, seen.push_bound if seen else 0.0)
    for keys in (("sigma1", "sigma2"), ("floor",)):
        if given := [key for key in keys if getattr(options, key)]:
            yield _lower(spec, given)
    if options.K is not None:
        yield lambda _: Change(with_options(spec, K=None), "leaving out `controller.K`")
    if options.lam is not None or options.theta is not None:
        yield lambda _: Change(
            with_options(spec, lam=None, theta=None), "leaving out `trigger.lambda` and `trigger.theta`"
        )


def with_options(spec: Spec, **changes: Any) -> Spec:
    return replace(spec, options=replace(spec.options, **changes))


def _rounded(values: Vector | float, *, up: bool) -> Vector:
    """So that the value that is printed is the one that was solved for."""
    down = Context(DIGITS, ROUND_FLOOR).create_decimal
    listed = np.atleast_1d(values).tolist()
    return np.array([float(round_up(value, DIGITS) if up else down(repr(value))) for value in listed])


def _slower(spec: Spec, goal: float, free: float) -> Path:
    def path(share: float) -> Change:
        gap = _rounded((1 - goal) ** (1 - share) * (1 - free) ** share, up=False)[0]
        decay = float(f"{1 - gap:.12g}")
        return Change(with_options(spec, decay=decay), f"`goal.decay` = {decay:.12g}, the fastest that was found")

    return path


def _nearer(spec: Spec, x0: Vector) -> Path:
    def path(share: float) -> Change:
        start = np.sign(x0) * _rounded(np.abs(x0) / NEARER**share, up=False)
        written = start[: spec.plant.outputs] if spec.plant.lags and not spec.scenario.source else start
        words = f"`simulation.x0` = {show(written)}, the furthest start that the input's range was found to allow"
        return Change(replace(spec, scenario=replace(spec.scenario, x0=start)), words)

    return path


def _shorter(spec: Spec, share: float) -> Change:
    given, sleep = spec.options.h or 1, spec.options.max_sleep
    least = 1 if sleep is None else sleep // (MAX_TABLES + 2) + 1
    h = math.floor(given ** (1 - share) * least**share + 1e-9)
    return Change(with_options(spec, h=h), f"`trigger.h` = {h}, the largest that was found")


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


def _scaled(spec: Spec, field: str, key: str, reach: float, limit: Vector | float = 0.0) -> Iterator[Path]:
    """Scales a field by up to `reach`. No entry passes its limit, and one that is past it already stays as it is."""
    given, plant, up = getattr(spec, field), spec.plant, reach > 1
    written = len(given) if field == "input_range" else plant.outputs
    first, extreme = given[:written], "narrowest" if up else "widest" if "range" in field else "largest"
    with np.errstate(all="ignore"):
        last = np.clip(_rounded(np.minimum(limit, 1e300), up=not up), *np.sort([first, first * reach], axis=0))
        ratio = np.where((first > 0) & np.isfinite(first), last / first, 1)
    if np.allclose(ratio, 1, rtol=0.01):
        return

    def path(share: float) -> Change:
        values = given.copy()
        values[:written] = (np.minimum if up else np.maximum)(_rounded(first * ratio**share, up=up), last)
        changes = {field: values}
        if plant.lags and field in ("state_range", "sensor_noise"):
            sources = plant.layout.sources()  # past samples follow their signal
            changes[field] = np.where(np.less(sources, written), np.pad(values, (0, plant.set.m))[sources], values)
        if plant.lags and field == "input_range" and spec.state_range is not None:
            changes["state_range"] = plant.layout.steady(spec.state_range[: plant.outputs], values)
        listed = ", ".join(f"{value:g}" for value in values[:written])
        return Change(replace(spec, **changes), f"`{key}` = [{listed}], the {extreme} that was found")

    yield path


def _lower(spec: Spec, keys: list[str]) -> Path:
    def path(share: float) -> Change:
        values = {key: float(_rounded(getattr(spec.options, key) / REACH**share, up=False)[0]) for key in keys}
        words = " and ".join(f"`trigger.{key}` = {value:g}" for key, value in values.items())
        return Change(with_options(spec, **values), f"{words}, the largest that was found")

    return path


def plain(spec: Spec) -> tuple[Spec, list[str]]:
    """The spec without its demands, and the names of those that it had. What the rig dictates stays."""
    options, quiet = spec.options, np.zeros(spec.plant.set.n)
    trigger = ("h", "sigma1", "sigma2", "theta", "lam", "floor", "max_sleep")
    is_bound = np.isfinite(widest_input(spec)).any() or np.isfinite(widest_state(spec)).any()
    given = {
        "[controller]": options.K is not None,
        "[trigger]": any(getattr(options, key) is not None for key in trigger),
        "`goal.decay`": options.decay is not None,
        "[range]": not is_bound and (spec.state_range is not None or spec.input_range is not None),
        "[tolerate]": spec.plant.noise is None and (spec.sensor_noise.any() or spec.disturbance.any()),
    }
    spec = with_options(spec, K=None, decay=None, **dict.fromkeys(trigger))
    if given["[range]"]:
        spec = replace(spec, state_range=None, input_range=None)
    if given["[tolerate]"]:
        spec = replace(spec, sensor_noise=quiet, disturbance=quiet)
    return spec, [name for name, is_given in given.items() if is_given]


def widest_input(spec: Spec) -> Vector:
    """How far the input can go both ways, by [actuator] and the pins. Without them, it is as far as the log went."""
    plant = spec.plant
    spans = [span for span in (spec.actuator, input_span(spec.board)) if span]
    if plant.record and not spans:
        logged = np.vstack(plant.record.segments)[:, plant.set.n :]
        spans = [Span(logged.min(axis=0), logged.max(axis=0))]
    return np.min([np.full(plant.set.m, np.inf), *(span.room(plant.u_op) for span in spans)], axis=0)


def widest_state(spec: Spec) -> Vector:
    """The same for the readings, which may go a little further than the log did."""
    swing, pins = spec.plant.excursion[: spec.plant.outputs], spec.reading_room
    return np.minimum(np.where(swing > 0, BEYOND_LOG * swing, np.inf), np.inf if pins is None else pins)
