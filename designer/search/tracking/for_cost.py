"""Tunes a law with no load estimate: the fewest messages on `[simulation]`, within `goal.cost_ratio` of LQR's cost.

LQR and the periodic baseline have a filter too, and the same dead time and hold.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from designer.base.errors import InputError, NoDesignError
from designer.model.design import Design
from designer.model.periodic_lqr import periodic_lqr, periodic_transmissions, periods_up_to
from designer.model.records import SearchRecord
from designer.search.tracking.cost_trial import CostTrial
from designer.search.tracking.course import Scores
from designer.search.tracking.evolution import generations_for
from designer.search.tracking.kernel_trial import Kernels
from designer.search.tracking.space import Space
from designer.search.tracking.tuning import Target, Tuner, front
from designer.trusted.proof.figures import round_up

COST_RATIO = 1.1
CAUTION = 0.9  # of the allowance: other seeds, and the integers, cost a little more or less
GAIN_ERROR = 0.02
SETTLED = 0.012  # of the start: where a run without kicks should end
STEPS = (400, 3000)  # of a run that is tuned on: the fewest under kicks, and the most
TUNING_RUNS, CHOOSING_RUNS = 8, 24
MEASURED_STEPS = 20_000  # in all, under kicks or noise


class ForCost:
    def __init__(self, space: Space, progress: Callable[[str], None]) -> None:
        self.setting = setting = space.setting
        options, scenario = setting.spec.options, setting.spec.scenario
        self.ratio = options.cost_ratio or COST_RATIO
        assert scenario.steps is not None
        self.steps, steps = min(scenario.steps, MEASURED_STEPS), min(scenario.steps, STEPS[1])
        if scenario.kick.any():
            steps = min(steps, max(STEPS[0], math.ceil(3 * scenario.kick_every)))
        trial = CostTrial.nearby(setting, steps, TUNING_RUNS, 1, GAIN_ERROR)
        generations = generations_for(setting, steps)
        progress(f"the filter, the gain and the trigger, on {steps} steps of [simulation]")
        self.tuner = Tuner(space)
        self.accurate = self.tuner.most_accurate(trial, generations // 6)
        target = self._target(trial)
        points = self.tuner.quietest(target, options.hold, generations)
        self.front = front([(sent * self.steps, cost * self._aim / target.error) for sent, cost in self.tuner.seen])
        choosing = self._target(CostTrial.nearby(setting, steps, CHOOSING_RUNS, 2, 0))
        self.finalists, scores = self.tuner.ranked(points, choosing, options.hold)
        lowest = float(np.nan_to_num(scores.error, nan=math.inf).min()) * self._aim / choosing.error
        if options.cost_ratio is not None and self.ratio < lowest < math.inf:
            raise NoDesignError(
                f"No design was found within `goal.cost_ratio` = {self.ratio:g}. The cheapest costs about "
                f"{round_up(lowest, 4)} times every-step LQR. Raise cost_ratio above that, or leave more of [trigger], "
                "[controller] and `goal.decay` open."
            )

    @property
    def _aim(self) -> float:
        return 1 + (self.ratio - 1) * CAUTION

    def _periodic(self, trial: CostTrial, periods: list[int]) -> Scores:
        """With the best gain for each period. The model hold keeps LQR's own."""
        setting, hold = self.setting, self.setting.spec.options.hold
        A, B = setting.plant.set.A, setting.plant.set.B
        found = [periodic_lqr(A, B, setting.Q, setting.R, 1 if hold == "model" else period) for period in periods]
        gains = np.array([np.full(B.T.shape, np.nan) if entry is None else entry[0] for entry in found])
        laws = replace(self.accurate[np.zeros(len(periods), int)], K=gains)
        return self.tuner.scores(laws, trial, hold, np.array(periods))

    def _target(self, trial: CostTrial) -> Target:
        lqr = self._periodic(trial, [1])
        if not lqr.error[0] < math.inf:
            raise NoDesignError(
                "Even LQR at every step diverges on [simulation]. Widen the input's limits, or start nearer."
            )
        if not lqr.error[0] > 0:
            raise InputError("LQR costs nothing on this [simulation]. Give an x0 or a kick that `goal.Q` weighs.")
        return Target(trial, self._aim * lqr.error[0], max(SETTLED, 2 * lqr.offset[0]), math.inf, 4 / (self.ratio - 1))

    def record(self, design: Design) -> SearchRecord:
        setting, scenario = self.setting, self.setting.spec.scenario
        steps, runs = self.steps, MEASURED_STEPS // self.steps if scenario.is_random else 1
        seeds = [scenario.seed + run for run in range(runs)]
        trial, periods = CostTrial.as_given(setting, steps, seeds), periods_up_to(min(steps, 1024))
        own, costs = trial.scores(Kernels(design, runs), 1), self._periodic(trial, periods).error
        with np.errstate(all="ignore"):
            ratios, ratio = np.nan_to_num(costs / costs[0], nan=math.inf), float(own.error[0] / costs[0])
        ratios[0] = 1
        counts = [periodic_transmissions(steps, period) for period in periods]
        best = int(np.flatnonzero(ratios <= self.ratio)[-1])
        return {
            "cost_ratio": self.ratio,
            "scheme": "ets",
            "candidates": self.tuner.tried,
            "steps": steps,
            "seeds": seeds if scenario.is_random else [],
            "ets": {"transmissions": float(own.sent[0] * steps), "cost_ratio": ratio if ratio < math.inf else None},
            "periodic": {"period": periods[best], "transmissions": counts[best], "cost_ratio": float(ratios[best])},
            "periodic_front": [
                [count, round(r, 5)] for count, r in zip(counts, ratios.tolist(), strict=True) if r < 1e6
            ],
            "front": {"ets": self.front},
        }
