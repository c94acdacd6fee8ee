"""Proves, in exact rationals, that the firmware's integers are the design's law or err toward transmitting."""

from fractions import Fraction

from designer.base.errors import VerificationError
from designer.model.design import Design
from designer.model.integers import FRACTION_BITS, GAMMA, event_slack, lsb, offset_error, sleep_slack

ADC_COUNTS = 2**11  # each side of the operating point, for a 12-bit converter
LARGEST_READING = 10**9  # where `Trigger.measure` saturates, in counts


def require(holds: object, failure: str) -> None:
    if not holds:
        raise VerificationError(failure)


def check_rounding(design: Design) -> None:
    _check_channels(design)
    _check_matrices(design)
    _check_scalars(design)


def _check_channels(design: Design) -> None:
    integers, plant = design.integers, design.plant
    for channel, size in zip(integers.states[: plant.outputs], design.state_range, strict=False):
        require(channel.limit * lsb(channel) >= Fraction(size), "the firmware clamps a state inside its range")
        require(lsb(channel) * ADC_COUNTS <= Fraction(size), "a state has less than 12 bits of resolution")
        require(
            abs(channel.offset) + channel.limit < LARGEST_READING,
            "a state's operating point is too far from zero for 31 bits at the resolution of its range",
        )
    for channel, size, u_op in zip(integers.inputs, design.input_range, plant.u_op, strict=True):
        largest = channel.limit * lsb(channel) + offset_error(channel, u_op)
        require(largest <= Fraction(size), "the firmware can exceed an input's range")
    channels, point = (*integers.states, *integers.inputs), [*plant.x_op, *plant.u_op]
    noise = [*design.sensor_noise, *[0.0] * design.m]
    for i, source in enumerate(plant.layout.sources()):
        copy, original = channels[i], channels[source]
        same = (copy.exponent, copy.offset, point[i]) == (original.exponent, original.offset, point[source])
        require(same and noise[i] >= noise[source], "a past sample is scaled differently from its signal")


def _check_matrices(design: Design) -> None:
    integers = design.integers
    step = [lsb(channel) for channel in integers.states]
    for j, (row, shift, channel) in enumerate(zip(integers.K, integers.K_shifts, integers.inputs, strict=True)):
        for i, entry in enumerate(row):
            used = entry * lsb(channel) / 2**shift / step[i]
            require(used == Fraction(design.K[j, i]), "K is not the gain that the firmware's integers apply")
    weight = Fraction(integers.weight) / 4**integers.L_shift
    for i in range(design.n):
        for j in range(design.n):
            used = weight * sum(row[i] * row[j] for row in integers.L) / step[i] / step[j]
            require(used == Fraction(design.Omega[i, j]), "Omega is not the matrix that the firmware's integers use")


def _check_scalars(design: Design) -> None:
    integers, one = design.integers, 2**FRACTION_BITS
    keep, inverse_theta = 1 - Fraction(design.lam), 1 / Fraction(design.theta)
    require(design.decay < 1, "decay must be below 1")
    require(keep <= Fraction(design.decay) ** (2 * design.h), "η fades more slowly than the stated decay")
    require(integers.keep <= keep * one, "the firmware's η fades more slowly than lambda says")
    for used in (integers.inverse_theta, integers.sleep_inverse_theta):
        require(used <= inverse_theta * one, "the firmware's θ is smaller than the design's")
        require(used <= integers.keep, "1 - λ - 1/θ is negative, so η could be too")
    for used, sigma in ((integers.sigma1, design.sigma1), (integers.sigma2, design.sigma2)):
        require(used * (1 + GAMMA) <= Fraction(sigma) * (1 - GAMMA) * one, "the firmware's σ exceeds the design's")
    floor = Fraction(design.floor) / Fraction(integers.weight)
    for used, slack in (
        (integers.floor, event_slack(design.n, design.sigma1, design.sigma2)),
        (integers.sleep_floor, sleep_slack(design.n, integers.beta)),
    ):
        require(used * (1 + GAMMA) + slack <= floor, "the firmware's floor, with its rounding, exceeds the design's")
    require(design.longest_sleep <= design.max_sleep, "the tables reach past max_sleep")
