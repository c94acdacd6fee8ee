"""What a verified design guarantees, as numbers and in plain words."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np

from designer.base.arrays import Vector, exactly
from designer.base.console import printable
from designer.model.design import Design
from designer.model.wire import DRIFT, Wire
from designer.trusted.proof.means import CostBound

SCHEME_NAMES = {"ets": "event trigger", "sts": "self-trigger"}
SCOPES = {
    "model": "Proved for the given model.",
    "statistical": "Proved for every plant in a statistical confidence set. That the real plant is in the set is "
    "likely, not certain: this is no worst-case guarantee.",
    "identified": "Proved for the least-squares fit alone. There is no guarantee for the real plant.",
}
FLOAT_COUNTS = 2**21  # whole numbers that every board's floats hold with a bit to spare
LOSS_RATES = (0.01, 0.05, 0.2)
BOUNDED_SCOPE = "Proved for every plant that could have produced the log within its noise bound."


@dataclass(frozen=True, eq=False)
class Bound:
    """Where one scheme ends up in the worst case."""

    radius: float  # of the envelope of √V. Below 1, the region is never left. A design with a filter has no envelope.
    state: Vector  # on each state's true deviation; infinite where no worst case is proved
    causes: dict[str, float]  # the radius from each cause alone
    jumps: list[float]  # the most that errors add to √V over a wait of 1, 2, … periods
    start: Vector | None = None  # how far a start from rest is covered, if not from the whole region

    @property
    def is_proved(self) -> bool:
        return bool(np.isfinite(self.state).all())


@dataclass(frozen=True, eq=False)
class Certificate:
    """What is proved of a design: its decay, and where they can be proved its RMS error, mean cost and worst case."""

    design: Design
    region: Vector  # how far the ellipsoid V ≤ 1 reaches along each state
    bounds: dict[str, Bound]  # for each of the design's schemes
    start: Vector  # how far each reading alone can start from rest within the region; if tracked, its setpoint's step
    rms: Vector | None = None  # of each reading's true error; infinite for one that tracks no setpoint while others do
    cost: CostBound | None = None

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
        channels = (*design.integers.readings, *design.integers.inputs)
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
    def summary(self) -> list[str]:
        """What is guaranteed, on what, and how close it gets."""
        design, goal = self.design, "the setpoint" if self.design.setpoint else "the operating point"
        lines = [
            self.scope,
            f"Stable: the bound on its distance from {goal} halves every {_half_life(design)} s, down to what noise "
            f"leaves.{' A constant load adds nothing to that.' * design.integers.tracks} "
            f"This is proved {self._from(self.start)}.",
        ]
        if self.rms is not None:
            noisy = design.noise and (design.noise.reading.any() or design.noise.push.any())
            cause = "Under the random noise stated below" if noisy else "With no noise declared"
            lines.append(f"{cause}, the RMS error is at most {self._readings(self.rms, '')}.")
        bound = self.bounds["ets"]
        if not bound.is_proved:
            return [
                *lines,
                "No worst case is proved: errors that all push one way might make the input or a reading saturate.",
            ]
        start = "" if bound.start is None else f", {self._from(bound.start)}"
        return [*lines, f"In the worst case it ends within {self._readings(bound.state)}{start}."]

    def _readings(self, sizes: Vector, sign: str = "±", show: Callable[[float], str] | None = None) -> str:
        """For the tracked readings, or else for all."""
        plant, filter_ = self.design.plant, self.design.filter
        shown = (filter_ and filter_.tracked) or range(plant.outputs)
        return ", ".join(f"{sign}{(show or round_up)(sizes[i])} in {plant.state_names[i]}" for i in shown)

    def _from(self, start: Vector) -> str:
        sizes = " or ".join(self._readings(start, show=round_down).rsplit(", ", 1))
        if self.design.integers.tracks:
            return f"for steps up to {sizes}, which saturate nothing"
        return f"from rest at up to {sizes}"

    @property
    def assumptions(self) -> list[str]:
        design, noise = self.design, self.design.noise
        names = design.plant.state_names
        states = names[: design.plant.outputs]
        sensor, push = (
            _within(states, sizes, exactly) if sizes.any() else "zero"
            for sizes in (design.sensor_noise, design.disturbance)
        )
        lines = [
            *design.plant.assumptions,
            f"For the worst case: sensor error beyond rounding to a count is {sensor}, and the disturbance added in "
            f"each step is {push}.",
        ]
        if noise and (self.rms is not None or self.cost) and (noise.reading.any() or noise.push.any()):
            sensor, push = (
                ", ".join(f"{round_down(size, 4)} in {name}" for name, size in zip(names, sizes, strict=False) if size)
                or "zero"
                for sizes in (noise.reading, noise.push)
            )
            lines.append(
                "For the RMS error and the mean cost: the noise has no mean, and is independent between signals and "
                f"steps. Its standard deviation is at most {sensor} for the sensors, and {push} for what is added to "
                "the state in a step. Nothing saturates."
            )
        return [*lines, *_timing(design)]

    @property
    def guarantees(self) -> list[str]:
        design = self.design
        states, inputs = design.plant.state_names[: design.plant.outputs], design.plant.input_names
        stays = all(bound.radius < 1 for bound in self.bounds.values())
        lines = [
            f"Decay: with V = xᵀPx + η{' on the whole loop' * bool(design.filter)}, the excess of √V over what noise, "
            f"rounding and the floor add shrinks by a factor of {round_up(design.decay, 6)} a step or faster, so it "
            f"halves within {_half_life(design)} s.",
            f"Region: the ellipsoid V ≤ 1 lies {_within(states, self.region)}, and covers less in most directions: the "
            f"decay is proved {self._from(self.start)}. {'It is never left at a sampling instant. ' * stays}In it no "
            f"reading is clamped, and the input is {_within(inputs, design.input_range, exactly)} without saturating."
            + " It shrinks as the input that holds the setpoint nears a limit."
            * design.integers.tracks,
        ]
        if self.rms is not None:
            lines.append(f"RMS error, event trigger: at most {self._readings(self.rms, '')}, in the long run.")
        if self.cost:
            lines.append(f"Mean cost, event trigger: at most {round_up(self.cost.mean)} a step, in the long run.")
        if self.cost and self.cost.ratio and self.cost.extra is not None:
            lines[-1] += (
                f" A run's expected cost is at most {round_up(self.cost.ratio, 4)} times that of LQR at every step, "
                f"plus {round_up(self.cost.extra)} a step for the floor, rounding and sensor noise."
            )
        lines += [self._worst_case(SCHEME_NAMES[scheme], bound) for scheme, bound in self.bounds.items()]
        sleeps = f"the self-trigger sleeps for at most {design.longest_sleep} steps"
        lines.append(
            "Firmware: no integer leaves 31 bits, rounding errs toward transmitting, and "
            f"{sleeps if 'sts' in design.schemes else 'there is no self-trigger, since every reading is needed'}."
        )
        if design.setpoint:
            lines.append("Errors are distances from the setpoint, once it and the load have been constant for a while.")
        elif design.plant.x_op.any() or design.plant.u_op.any():
            point = zip((*states, *inputs), (*design.plant.x_op[: len(states)], *design.plant.u_op), strict=True)
            lines.append("Figures are deviations from " + ", ".join(f"{k} = {exactly(v)}" for k, v in point) + ".")
        return lines

    def _worst_case(self, name: str, bound: Bound) -> str:
        if not bound.is_proved:
            return f"Worst case, {name}: none is proved."
        line = f"Worst case, {name}: at sampling instants the state ends within {self._readings(bound.state)}"
        if bound.start is not None:
            return f"{line}. That is proved {self._from(bound.start)}, and from further out unless something saturates."
        causes = ", ".join(f"{cause} {round_up(size, 2)}" for cause, size in bound.causes.items() if size)
        return f"{line}. The ultimate bound on √V is {round_up(bound.radius)} (each cause alone: {causes})."

    @printable
    def __str__(self) -> str:
        first, *rest = self.summary
        lines = [textwrap.fill(line, 100) for line in (f"Verified design {self.design.hash:08x}. {first}", *rest)]
        lines.append("")
        for title, items in (
            ("Assumes", self.assumptions),
            ("Guarantees", self.guarantees),
            ("Warnings", self.warnings),
        ):
            lines += [f"{title}:"] * bool(items)
            lines += [textwrap.fill(item, 100, initial_indent="  - ", subsequent_indent="    ") for item in items]
        return "\n".join(lines)


def _half_life(design: Design) -> str:
    return round_up(np.log(0.5) / np.log(design.decay) * design.dt)


def _timing(design: Design) -> list[str]:
    between = "held until the next" if design.hold_model is None else "then follows the actuator's model"
    when = "without loss or delay"
    if design.link_delay:
        when = f"exactly {design.link_delay} step{'s' * (design.link_delay > 1)} after its sample,"
    start = "The first reading is inside the region."
    if design.filter:
        start = "The filter runs at every step. The guarantees start once the dead time has passed, within the region."
    if design.plant.lags:
        steps = f"{design.plant.lags} step{'s' * (design.plant.lags > 1)}"
        start = (
            f"The next readings depend only on the present ones, the input, and both over the last {steps}, so "
            f"samples are also taken in the {steps} before each sampling instant. The operating point's input is "
            f"applied for the first {steps}, and the guarantees start then, from a state inside the region."
        )
    return [
        f"Samples are taken on time, at multiples of {design.h * design.dt:.12g} s, and each new input is applied "
        f"{when} and {between}.",
        start,
        *(_link(Wire.of(design)) if design.link_delay else []),
    ]


def _link(wire: Wire) -> list[str]:
    chances = ", ".join(f"{round_up(wire.miss_chance(loss) * (1 - 1e-9), 2)} at {loss:.0%}" for loss in LOSS_RATES)
    return [
        f"Each message reaches the actuator within {wire.delay * wire.dt:.12g} s of its sample. Any jitter, and any "
        "loss that resending repairs in that window, is then covered.",
        "The proof has no error in timing. Two nodes leave one: the actuator's steps are off by at most half of a "
        f"recent round trip, plus {round_up(DRIFT * 1e6)} ppm of the time since, plus its own time to respond. That "
        "holds while the rates of their clocks differ by less.",
        "A message that misses its window takes effect when it comes. Nothing is guaranteed from when it was due until "
        "the actuator has caught up and the dead time has passed. The guarantees then start anew, within the region.",
        f"By default a message is sent up to {wire.tries()} times in its window, {wire.pause_us / 1e3:.6g} ms apart. "
        f"If frames take no time and are lost independently, the chance that it misses is {chances} loss. Each "
        f"{wire.pause_us / 1e3:.6g} ms that frames take costs one try.",
    ]


def round_down(value: float, digits: int = 3) -> str:
    """What is covered stays covered when printed."""
    return f"{float(Context(digits, ROUND_FLOOR).create_decimal(repr(float(value)))):.{digits}g}"


def round_up(value: float, digits: int = 3) -> str:
    """A bound stays a bound when printed."""
    return f"{float(Context(digits, ROUND_CEILING).create_decimal(repr(float(value)))):.{digits}g}"


def _sizes(names: tuple[str, ...], sizes: Vector, show: Callable[[float], str] = round_up) -> str:
    return ", ".join(f"±{show(size)} in {name}" for name, size in zip(names, sizes, strict=False))


def _within(names: tuple[str, ...], sizes: Vector, show: Callable[[float], str] = round_up) -> str:
    return "within " + _sizes(names, sizes, show)
