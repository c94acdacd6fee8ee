"""How well a run controlled its plant, whatever the certificate says."""

from typing import Any

import numpy as np

from designer.design import Design
from hil.blocks import Block, quadratic
from hil.setup import Setup
from hil.verdict import Verdict

SETTLING_SHARE = 0.02  # of each reading's peak error
SHORTEST_TREND = 20  # steps


def block_cost(design: Design, block: Block) -> float:
    return float(quadratic(design.Q, block.state).sum() + quadratic(design.R, block.effort).sum())


class Performance:
    def __init__(self, design: Design, setup: Setup) -> None:
        self._design, self._setup, p = design, setup, design.plant.outputs
        self.steps, self.cost = 0, 0.0
        self._peak_error, self._peak_input, self._final_error = np.zeros(p), np.zeros(design.m), np.zeros(p)
        self._unsettled = -1  # the last step outside the band
        self._start_level = 0.0
        self._tenths = np.array([[np.inf, 0.0]] * 10)  # the least and the greatest √(xᵀPx) in each tenth of the run

    def add(self, block: Block) -> None:
        design, error = self._design, np.abs(block.error)
        self.steps += len(block.step)
        self.cost += block_cost(design, block)
        peaks = np.maximum(np.maximum.accumulate(error), self._peak_error)
        self._peak_error, self._final_error = peaks[-1], error[-1]
        self._peak_input = np.maximum(self._peak_input, np.abs(block.u).max(axis=0))
        band = self._setup.limits.settling_band
        if band is None:  # the peak so far will do: no step before the peak is the last one outside
            band = np.maximum(SETTLING_SHARE * peaks, design.integers.state_lsb[: design.plant.outputs])
        self._unsettled = int(block.step[(error > band).any(axis=1)].max(initial=self._unsettled))
        level, tenth = np.sqrt(quadratic(design.P, block.state)), block.step * 10 // self._setup.steps
        self._start_level = self._start_level if block.step[0] else float(level[0])
        np.minimum.at(self._tenths[:, 0], tenth, level)
        np.maximum.at(self._tenths[:, 1], tenth, level)

    def verdict(self, ran_away: bool) -> Verdict:
        name, title = "bounded", "No divergence"
        if ran_away:
            return Verdict(name, title, "failed", f"The plant diverged, and the run was stopped at step {self.steps}.")
        if self.steps < max(self._setup.steps, SHORTEST_TREND):
            return Verdict(name, title, "skipped", "The run is too short to tell.")
        (_, earlier), (_, last) = self._tenths[-2:]
        if self._tenths[-2:, 0].min() <= 1:
            return Verdict(name, title, "passed", "It is inside the certified region in the run's last fifth.")
        if last < max(0.98 * earlier, self._start_level):
            return Verdict(name, title, "passed", "It ends outside the certified region, but on its way back.")
        detail = (
            f"The plant diverged: it ends {last:.3g} times as far out as the certified region, and is not returning."
        )
        return Verdict(name, title, "failed", detail)

    def to_json(self) -> dict[str, Any]:
        moves = [e.step for e in self._setup.events if e.kind in ("push", "setpoint") and e.step < self.steps]
        settling = max(self._unsettled + 1 - max(moves, default=0), 0) * self._design.dt
        return {
            "cost": self.cost,
            "settling_time": settling if self._unsettled + 1 < self.steps else None,
            "final_error": self._final_error.tolist(),
            "peak_error": self._peak_error.tolist(),
            "peak_input": self._peak_input.tolist(),
        }
