"""What periodic LQR costs on the same rig: the same plant, noise, disturbances and setpoints, over a perfect link."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from designer.model.design import Design
from designer.model.periodic_lqr import periodic_lqr, periodic_transmissions
from hil.base.blocks import block_cost
from hil.base.summary import BaselineRecord
from hil.scenario.load import Scenario
from hil.sim.closed_loop import BLOCK_STEPS
from hil.sim.rig import Rig


@dataclass(frozen=True)
class Baseline:
    period: int
    transmissions: int
    cost: float | None  # None if it has no gain, or diverges

    def to_json(self, cost: float) -> BaselineRecord:
        ratio = cost / self.cost if self.cost else None
        return {"period": self.period, "transmissions": self.transmissions, "cost": self.cost, "ratio": ratio}


def same_rate_period(steps: int, transmissions: int) -> int:
    """Rounded so that the baseline sends at least as often."""
    return max(steps // max(transmissions, 1), 1)


def periodic_baseline(design: Design, scenario: Scenario, period: int) -> Baseline:
    """The gain is the best for that period on the simulated plant, or on the design's model if that is not linear."""
    A, B = scenario.plant.model or (design.plant.set.A, design.plant.set.B)
    found = periodic_lqr(A, B, design.Q, design.R, period)
    with np.errstate(all="ignore"):
        cost = None if found is None else _simulate(design, scenario, found[0], period)
    return Baseline(period, periodic_transmissions(scenario.steps, period), cost)


def _simulate(design: Design, scenario: Scenario, K: np.ndarray, period: int) -> float | None:
    rig, lags, u, cost = Rig(design, scenario), design.plant.lags, np.zeros(design.m), 0.0
    readings, inputs = deque([rig.read()] * (lags + 1), lags + 1), deque([u] * lags, lags)
    for step in range(scenario.steps):
        if lags:  # like the firmware, it first fills its memory
            readings.appendleft(rig.read())
            if step >= lags and (step - lags) % period == 0:
                u = K.dot(design.plant.layout.stack([*readings], [*inputs]))
            inputs.appendleft(u)
        elif step % period == 0:
            u = K.dot(rig.read())
        rig.advance(u)
        if rig.waiting == BLOCK_STEPS or rig.step == scenario.steps:
            cost += block_cost(design, rig.take_block())
            if rig.ran_away:
                return None
    return cost
