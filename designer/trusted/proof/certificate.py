"""What a verified design guarantees, as numbers and in plain words."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context

import numpy as np

from designer.base.arrays import Vector, exactly
from designer.model.design import Design

SCHEME_NAMES = {"ets": "event trigger", "sts": "self-trigger"}
SCOPES = {
    "model": "Proved for the given model.",
    "statistical": "Proved for every plant in a statistical confidence set. That the real plant is in the set is "
    "likely, not certain: this is no worst-case guarantee.",
    "identified": "Proved for the least-squares fit alone. There is no guarantee for the real plant.",
}
FLOAT_COUNTS = 2**21  # whole numbers that every board's floats hold with a bit to spare
BOUNDED_SCOPE = "Proved for every plant that could have produced the log within its noise bound."


@dataclass(frozen=True, eq=False)
class Bound:
    """Where one scheme ends up."""

    radius: float  # on √V; the region's is 1
    state: Vector  # on each state's deviation
    causes: dict[str, float]  # the radius from each cause alone
    jumps: list[float]  # the most that errors add to √V over a wait of 1, 2, … periods


@dataclass(frozen=True, eq=False)
class Certificate:
    """From `V ≤ 1`, `√V(t) ≤ radius + decayᵗ · max(√V(0) - radius, 0)` at every sampling instant."""

    design: Design
    region: Vector  # how far the ellipsoid V ≤ 1 reaches along each state
    bounds: dict[str, Bound]  # for "ets" and "sts"

    @property
    def decay(self) -> float:
        return self.design.decay

    @property
    def scope(self) -> str:
        return SCOPES.get(self.design.plant.basis, BOUNDED_SCOPE)

    @property
    def warnings(self) -> list[str]:
        design = self.design
        lines = [*design.plant.warnings, *design.warnings]
        channels = (*design.integers.states, *design.integers.inputs)
        if max(abs(channel.offset) + channel.limit for channel in channels) > FLOAT_COUNTS:
            lines.append(
                "The operating point is so far from zero that a board's single-precision floats cannot hold every "
                "count. Give the firmware integer counts, or log the signal as a difference from its usual value."
            )
        step_us = design.dt * 1e6
        if abs(round(step_us) - step_us) > 1e-9 * step_us:
            lines.append(
                f"The firmware's clock counts whole microseconds, so it steps every {round(step_us)} µs where the "
                f"proof is for {step_us:.9g} µs. Design for a whole number of microseconds, or keep time yourself."
            )
        return lines

    @property
    def assumptions(self) -> list[str]:
        design = self.design
        states = design.plant.state_names[: design.plant.outputs]
        noise, push = (
            _within(states, sizes, exactly) if sizes.any() else "zero"
            for sizes in (design.sensor_noise, design.disturbance)
        )
        start = "The first reading is inside the region."
        if design.plant.lags:
            steps = f"{design.plant.lags} step{'s' * (design.plant.lags > 1)}"
            start = (
                f"The next readings depend only on the present ones, the input, and both over the last {steps}, so "
                f"samples are also taken in the {steps} before each sampling instant. The operating point's input is "
                f"applied for the first {steps}, and the guarantees start then, from a state inside the region."
            )
        return [
            *design.plant.assumptions,
            f"In operation, sensor error beyond rounding to a count is {noise}, and the disturbance added in each "
            f"step is {push}.",
            f"Samples are taken on time, at multiples of {design.h * design.dt:.12g} s, and each new input is applied "
            "without loss or delay and held until the next.",
            start,
        ]

    @property
    def guarantees(self) -> list[str]:
        design = self.design
        states, inputs = design.plant.state_names[: design.plant.outputs], design.plant.input_names
        half_life = np.log(0.5) / np.log(design.decay) * design.dt
        lines = [
            f"Decay: with V = xᵀPx + η, the excess of √V over its ultimate bound shrinks by a factor of "
            f"{round_up(design.decay, 6)} a step or faster, so it halves within {round_up(half_life)} s.",
            f"Region: the ellipsoid V ≤ 1, which lies {_within(states, self.region)}, is never left at a sampling "
            f"instant. In it no reading is clamped, and the input is {_within(inputs, design.input_range, exactly)} "
            "without saturating.",
        ]
        for scheme, bound in self.bounds.items():
            causes = ", ".join(f"{cause} {round_up(size, 2)}" for cause, size in bound.causes.items() if size)
            lines.append(
                f"Ultimate bound, {SCHEME_NAMES[scheme]}: at sampling instants the state ends "
                f"{_within(states, bound.state)}. That is √V ≤ {round_up(bound.radius)} (each cause alone: {causes})."
            )
        lines.append(
            f"Firmware: no integer leaves 31 bits, rounding errs toward transmitting, and the self-trigger sleeps "
            f"for at most {design.longest_sleep} steps."
        )
        if design.plant.x_op.any() or design.plant.u_op.any():
            point = zip((*states, *inputs), (*design.plant.x_op[: len(states)], *design.plant.u_op), strict=True)
            lines.append("Figures are deviations from " + ", ".join(f"{k} = {exactly(v)}" for k, v in point) + ".")
        return lines

    def __str__(self) -> str:
        lines = [textwrap.fill(f"Verified design {self.design.hash:08x}. {self.scope}", 100)]
        for title, items in (
            ("Assumes", self.assumptions),
            ("Guarantees", self.guarantees),
            ("Warnings", self.warnings),
        ):
            lines += [f"{title}:"] * bool(items)
            lines += [textwrap.fill(item, 100, initial_indent="  - ", subsequent_indent="    ") for item in items]
        return "\n".join(lines)


def round_up(value: float, digits: int = 3) -> str:
    """A bound stays a bound when printed."""
    return f"{float(Context(digits, ROUND_CEILING).create_decimal(repr(float(value)))):.{digits}g}"


def _sizes(names: tuple[str, ...], sizes: Vector, show: Callable[[float], str] = round_up) -> str:
    return ", ".join(f"±{show(size)} in {name}" for name, size in zip(names, sizes, strict=False))


def _within(names: tuple[str, ...], sizes: Vector, show: Callable[[float], str] = round_up) -> str:
    return "within " + _sizes(names, sizes, show)
