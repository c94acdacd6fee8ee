"""Passes each block of a run through every check, and turns it into rows of the trace."""

from collections.abc import Callable, Iterable

import numpy as np

from designer.base.arrays import Matrix, Vector
from designer.trusted.proof.certificate import Certificate
from hil.base.blocks import Block, Latest, Past, Samples
from hil.base.streaming import Distribution, Overview
from hil.base.timing import Timing
from hil.base.verdict import Verdict
from hil.checks.assumptions import Assumptions
from hil.checks.divergence import Divergence
from hil.checks.firmware import FirmwareCheck
from hil.checks.lyapunov import LyapunovCheck
from hil.checks.performance import Performance
from hil.scenario.load import Scenario

Columns = dict[str, Vector]


class Monitor:
    def __init__(
        self, certificate: Certificate, scenario: Scenario, scheme: str, write: Callable[[Columns], None]
    ) -> None:
        self._design, self._write = certificate.design, write
        self.assumptions = Assumptions(certificate.design, scenario.plant)
        self.firmware = FirmwareCheck(certificate.design, scheme)
        self.lyapunov = LyapunovCheck(certificate, scheme)
        self.performance = Performance(certificate.design, scenario)
        self.divergence = Divergence(certificate.design, scenario.steps)
        self.timing = Timing()
        self.intervals = Distribution()
        self.overview = Overview()
        self.samples = self.transmissions = 0
        self._eta, self._V, self._last_sent = Latest(0.0), Latest(0.0), Past(np.array([-1]))

    def add(self, block: Block, samples: Samples) -> None:
        def spread(steps: Vector, values: Vector | int, elsewhere: float = 0) -> Vector:
            column = np.full(len(block.step), elsewhere)
            column[steps - block.step[0]] = values
            return column

        outside = self.assumptions.mark(block, samples)
        instants = self.firmware.check(samples)
        levels = self.lyapunov.check(block.step, outside, instants)
        outside |= spread(instants.step, levels.outside)
        self.assumptions.count(block.step, outside)
        self.performance.add(block)
        self.divergence.add(block)
        self.timing.step.add(samples.step_us)
        self.timing.round_trip.add(samples.round_trip_us)
        sent = samples.step[samples.sent]
        before = self._last_sent.shifted(sent)[0]
        self.intervals.add((sent - before)[before >= 0])
        self.samples += len(samples.step)
        self.transmissions += len(sent)

        sampled, V = spread(samples.step, 1), spread(instants.step, levels.V, np.nan)
        eta = spread(samples.step, samples.eta * self._design.integers.unit, 0.0)
        columns = {"step": block.step, **_named("x", block.x), **_named("u", block.u), "sampled": sampled}
        columns |= {"transmitted": spread(sent, 1), "eta": self._eta.around(eta, sampled > 0)[1]}
        columns |= {"V": self._V.around(V, ~np.isnan(V))[1], "outside": outside}
        self._write(columns)
        drawn = {"V": V, "envelope": spread(instants.step, levels.envelope, np.nan)}
        drawn |= {"interval": spread(sent, np.where(before >= 0, sent - before, np.nan), np.nan)}
        drawn |= _named("y", block.error + block.setpoint) | _named("setpoint", block.setpoint)
        self.overview.add(block.step, columns | drawn)

    def verdicts(self, ran_away: bool, continuation: Iterable[Matrix]) -> list[Verdict]:
        tallies = (self.firmware.agreement, self.firmware.eta, self.lyapunov.decrease, self.lyapunov.envelope)
        return [*(tally.verdict() for tally in tallies), self.divergence.verdict(ran_away, continuation)]


def _named(prefix: str, rows: Vector) -> Columns:
    return {f"{prefix}{i}": column for i, column in enumerate(rows.T, 1)}
