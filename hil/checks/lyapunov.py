"""Checks what the certificate says of V, from each sampling instant to the next for which its assumptions held."""

from dataclasses import dataclass

import numpy as np

from designer.base.arrays import Vector
from designer.trusted.proof.certificate import Certificate
from hil.base.blocks import Latest, Outside, Past, quadratic
from hil.base.verdict import Tally
from hil.checks.firmware import Instants

TOLERANCE = 1 + 1e-6
UNCOVERED = "The run never stayed within the certificate's assumptions from one sampling instant to the next."


@dataclass(frozen=True, eq=False)
class Levels:
    """One row an instant."""

    V: Vector
    envelope: Vector  # on V; NaN where the certificate does not reach this instant from the one before
    outside: Vector


class LyapunovCheck:
    def __init__(self, certificate: Certificate, scheme: str) -> None:
        self._design, self._bound = certificate.design, certificate.bounds[scheme]
        self.decrease = Tally("decrease", "Certified decrease of V", "covered instants", UNCOVERED)
        self.envelope = Tally("ultimate_bound", "Envelope and ultimate bound", "covered instants", UNCOVERED)
        self.instants = 0
        self._before = Past(np.zeros((1, 3)))
        self._last_outside, self._start = Latest(-np.inf), Latest(np.zeros(2))

    def check(self, steps: Vector, outside: Vector, instants: Instants) -> Levels:
        """`outside` has a row for each of `steps`."""
        design, bound, step = self._design, self._bound, instants.step
        V = quadratic(design.P, instants.y) + instants.eta
        r = np.sqrt(np.maximum(V, 0))
        here = np.where(V > 1, Outside.REGION, 0) | np.where(instants.saturated, Outside.SATURATION, 0)
        step_before, r_before, outside_before = self._before.shifted(np.column_stack([step, r, here]))[0].T
        last_outside = self._last_outside.around(steps, outside > 0)[1][step - steps[0]]
        covered = ~instants.first & (outside_before == 0) & (step - step_before == instants.planned)
        covered &= last_outside < step_before - design.plant.lags
        self.instants += len(step)
        self.decrease.checked = self.envelope.checked = self.decrease.checked + int(covered.sum())

        periods = np.clip(instants.planned // design.h, 1, len(bound.jumps))
        A = design.a**periods
        allowed = (
            np.sqrt(A * r_before**2 + design.floor * (1 - A) / (1 - design.a)) + np.array(bound.jumps)[periods - 1]
        )
        self.decrease.require(
            step,
            ~covered | (r <= allowed * TOLERANCE),
            lambda i: f"√V went from {r_before[i]:.4g} to {r[i]:.4g}, and at most {allowed[i]:.4g} is certified",
        )
        # The envelope starts anew at each instant that is not covered.
        start, r_start = self._start.around(np.column_stack([step, r]), ~covered)[1].T
        envelope = bound.radius + design.decay ** (step - start) * np.maximum(r_start - bound.radius, 0)
        self.envelope.require(
            step,
            ~covered | (r <= envelope * TOLERANCE),
            lambda i: f"√V is {r[i]:.4g}, above its envelope of {envelope[i]:.4g}",
        )
        return Levels(V, np.where(covered, envelope**2, np.nan), here)
