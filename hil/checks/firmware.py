"""Checks every answer of the firmware against the law in float64. It shares no code with the exported kernels."""

from dataclasses import dataclass

import numpy as np

from designer.base.arrays import Matrix, Vector, show
from designer.model import float_law
from designer.model.design import Design
from hil.base.blocks import Latest, Past, Samples, quadratic
from hil.base.verdict import Tally
from hil.checks.sleeps import check_sleeps

TOLERANCE = 1e-9  # for float64's own rounding, relative


@dataclass(frozen=True, eq=False)
class Instants:
    """The samples at which the trigger decides. With lags, the others only fill its memory."""

    step: Vector
    first: Vector  # since the firmware started
    planned: Vector  # how many steps after the one before the firmware meant it to be
    y: Matrix  # the design's state as read, without clamping
    eta: Vector  # as it was before the decision
    saturated: Vector  # the input that follows is at its limit


class FirmwareCheck:
    def __init__(self, design: Design, scheme: str) -> None:
        self._design, self._scheme = design, scheme
        integers, lags, p = design.integers, design.plant.lags, design.plant.outputs
        self._offsets, self._limits = np.array([[c.offset, c.limit] for c in integers.states]).T
        self._rest, self._input_limits = np.array([[c.offset, c.limit] for c in integers.inputs]).T
        self.agreement = Tally("reference", "Firmware against the float reference")
        self.eta = Tally("eta", "η ≥ 0")
        self._readings, self._inputs = Past(np.zeros((lags, p))), Past(np.zeros((max(lags, 1), design.m)))
        self._waits, self._etas = Past(np.ones((max(lags, 1),), dtype=int)), Past(np.zeros(1))
        self._band = RoundingBand(design)
        self._clock = 0
        self._start, self._last_instant = Latest(0), Latest(-1)
        self._held = Latest(np.zeros(design.n))

    def check(self, samples: Samples) -> Instants:
        design, tally, lags = self._design, self.agreement, self._design.plant.lags
        step, fresh, sent, wait = samples.step, samples.fresh, samples.sent, samples.wait
        tally.checked += len(step)
        self.eta.checked += len(step)
        eta = samples.eta * design.integers.unit
        self.eta.require(step, eta >= 0, lambda i: f"η is {eta[i]:.4g}")

        # The firmware's own time: the sum of the waits that it asked for.
        clock = self._clock + np.cumsum(wait) - wait
        self._clock += int(wait.sum())
        start = self._start.around(clock, fresh)[1]
        age = clock - start
        decides = (age >= lags) & ((age - lags) % design.h == 0 if self._scheme == "ets" else sent | (age == lags))
        previous, latest = self._last_instant.around(clock, decides)

        readings, u = samples.readings - self._offsets[: design.plant.outputs], samples.u - self._rest
        past_u, past_waits = self._inputs.shifted(u), self._waits.shifted(wait)
        counts = design.plant.layout.stack([readings, *self._readings.shifted(readings)], past_u)
        eta_before = np.where(fresh, 0.0, self._etas.shifted(eta)[0])
        u_before = np.where(fresh[:, None], 0, past_u[0])

        tally.require(step, sent | (u == u_before).all(axis=1), lambda i: "the input changed without a transmission")
        tally.require(step, decides | ~sent & (eta == eta_before), lambda i: "it acted between sampling instants")
        # Each instant, and the `lags` steps before it, must be sampled; the self-trigger's instants are its own choice.
        if self._scheme == "ets":
            until_instant = np.where(age < lags, lags - age, design.h - (age - lags) % design.h)
            on_time = wait == np.maximum(until_instant - lags, 1)
        else:
            on_time = (wait >= 1) & (clock + wait - np.maximum(latest, start + lags) <= design.longest_sleep)
            on_time &= ~decides | (np.array(past_waits[:lags]).reshape(lags, len(step)) == 1).all(axis=0)
            on_time &= (age >= lags) | (wait == 1)
        tally.require(step, on_time, lambda i: f"it asked to wait {wait[i]} steps, which is off its schedule")

        d, lsb = np.flatnonzero(decides), design.integers.state_lsb
        clamped = np.clip(counts[d], -self._limits, self._limits)
        x, first = clamped * lsb, (previous < start)[d]
        held_before, held = self._held.around(x, sent[d])
        wanted = held @ design.K.T / design.integers.input_lsb
        self._check_inputs(step[d], u[d], np.clip(wanted, -self._input_limits, self._input_limits))
        out_of_range = (clamped != counts[d]).any(axis=1)
        if self._scheme == "ets":
            forced = first | out_of_range
            self._check_events(step[d], sent[d], forced, x, held_before, held, eta_before[d], eta[d])
        else:
            tally.require(step[d], sent[d], lambda i: "it woke without transmitting")
            check_sleeps(tally, design, step[d], clamped, out_of_range, eta_before[d], eta[d], wait[d])
        saturated = (np.abs(wanted) > self._input_limits).any(axis=1)
        return Instants(step[d], first, (clock - previous)[d], counts[d] * lsb, eta_before[d], saturated)

    def _check_inputs(self, step: Vector, u: Matrix, wanted: Matrix) -> None:
        lsb = self._design.integers.input_lsb
        self.agreement.require(
            step,
            (np.abs(u - wanted) <= 0.5 + 1e-6).all(axis=1),
            lambda i: f"its input is {show(u[i] * lsb, 6)}, but K x̂ is {show(wanted[i] * lsb, 6)}",
        )

    def _check_events(
        self,
        step: Vector,
        sent: Vector,
        forced: Vector,
        x: Matrix,
        held_before: Matrix,
        held: Matrix,
        eta_before: Vector,
        eta: Vector,
    ) -> None:
        """Each decision is judged from the firmware's own η and x̂, so that one inside the band does not spread."""
        design, tally, form = self._design, self.agreement, self._design.rho_matrix()
        slack = TOLERANCE * (
            quadratic(design.Omega, x) + quadratic(design.Omega, held_before) + eta_before + design.floor
        )

        margin = eta_before / design.theta + quadratic(form, np.hstack([x, held_before])) + design.floor
        tally.require(step, sent | ~forced, lambda i: "it did not transmit a first or a clamped reading")
        tally.require(step, sent | (margin >= -slack), lambda i: f"it stayed silent with η/θ + ρ = {margin[i]:.3g} < 0")
        tally.require(
            step,
            ~sent | forced | (margin <= self._band(x, held_before, eta_before) + slack),
            lambda i: f"it transmitted needlessly, with η/θ + ρ = {margin[i]:.3g} > 0",
        )
        law = (1 - design.lam) * eta_before + quadratic(form, np.hstack([x, held])) + design.floor
        capped = np.minimum(law, design.integers.eta_max * design.integers.unit)
        tally.require(
            step,
            (eta <= np.maximum(law, 0) + slack) & (capped - eta <= self._band(x, held, eta_before) + slack),
            lambda i: f"its η is {eta[i]:.4g}, but the law gives {capped[i]:.4g}",
        )


class RoundingBand:
    """`float_law.rounding_band` for many rows. It is affine in η and in the Ω-norms of x, x̂ and their difference."""

    def __init__(self, design: Design) -> None:
        self._Omega, zero = design.Omega, np.zeros(design.n)
        unit = np.eye(design.n)[0] / np.sqrt(design.Omega[0, 0])
        self._least = float_law.rounding_band(design, zero, zero, 0.0)
        only_x, only_held, both, self._eta = (
            float_law.rounding_band(design, *point) - self._least
            for point in ((unit, zero, 0.0), (zero, unit, 0.0), (unit, unit, 0.0), (zero, zero, 1.0))
        )
        self._error = (only_x + only_held - both) / 2
        self._x, self._held = only_x - self._error, only_held - self._error

    def __call__(self, x: Matrix, held: Matrix, eta: Vector) -> Vector:
        parts = ((self._x, x), (self._held, held), (self._error, x - held))
        return self._least + self._eta * eta + sum(weight * quadratic(self._Omega, rows) for weight, rows in parts)
