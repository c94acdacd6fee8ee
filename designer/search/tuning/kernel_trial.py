"""Transmissions and cost of a finished design, from the integer kernels that the firmware runs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg

from designer.base.arrays import Vector
from designer.model.design import Design
from designer.model.periodic_lqr import periodic_costs
from designer.model.simulation import Simulation
from designer.search.problem.frames import Problem
from designer.search.tuning.scenario import MOST_STEPS, draw
from designer.trusted.kernels.generate import kernel_sources
from designer.trusted.kernels.memory import initial_state
from firmware.ql_state import WAIT

KICKS = 200  # that a measurement meets, where its steps allow
LEAST_STEPS = 20_000  # under noise
MOST_RUNS = 200


@dataclass(frozen=True)
class Outcome:
    sent: list[int]  # the step of each message
    cost: float

    @property
    def transmissions(self) -> int:
        return len(self.sent)


@dataclass(frozen=True, eq=False)
class Baseline:
    """The best periodic control at each period, totalled over a course."""

    periods: list[int]
    costs: Vector

    @staticmethod
    def on(problem: Problem, course: Sequence[Simulation], periods: list[int], hold: str = "zero") -> "Baseline":
        costs = [periodic_costs(run, problem.Q, problem.R, periods, hold=hold) for run in course]
        return Baseline(periods, np.sum(costs, axis=0))

    @property
    def ratios(self) -> Vector:
        return self.costs / self.costs[0]

    def best(self, cost_ratio: float) -> int:
        """The index of the longest period within that cost."""
        return int(np.flatnonzero(self.ratios <= cost_ratio)[-1])


def course_from(scenario: Simulation, first_seed: int) -> list[Simulation]:
    """The scenario on as many seeds as it takes for steady figures."""
    assert scenario.steps is not None
    total = min(max(KICKS * scenario.kick_every, LEAST_STEPS), MOST_STEPS)
    runs = min(math.ceil(total / scenario.steps), MOST_RUNS) if scenario.is_random else 1
    return [replace(scenario, seed=first_seed + run) for run in range(runs)]


def measure(design: Design, scheme: str, course: Sequence[Simulation]) -> list[Outcome]:
    """One outcome for each scenario, whose state is the controller's own."""
    sources, kernels = kernel_sources(design), []
    for name in (scheme, "held"):
        scope: dict[str, Any] = {}
        exec(sources[name], scope)
        kernels.append(scope["step"])
    with np.errstate(all="ignore"):
        return [_run(design, scenario, *kernels) for scenario in course]


def _run(design: Design, scenario: Simulation, step: Callable[..., int], held: Callable[..., int]) -> Outcome:
    """While the self-trigger sleeps, the actuator's kernel runs the model on from the sensor's copy of it."""
    assert scenario.x0 is not None and scenario.steps is not None
    n, plant, x_lsb, u_lsb = design.n, design.plant, design.integers.state_lsb, design.integers.input_lsb
    errors, kicks = draw(scenario, plant.layout, scenario.steps, scenario.seed)
    errors += plant.x_op
    state, counts = initial_state(design), [0] * design.m
    flow, now = np.hstack([scenario.A, scenario.B]), np.pad(scenario.x0, (0, design.m))
    trace, x, due, moves = np.empty((scenario.steps, len(now))), now[:n], plant.lags, design.hold_model is not None
    sent: list[int] = []
    for t, kick in enumerate(kicks):
        if t == due:
            readings = ((x + errors[t]) / x_lsb).tolist()
            if not math.hypot(*readings) < 1e30:
                return Outcome(sent, math.inf)
            if step(list(map(round, readings)), counts, state):
                sent.append(t)
            due += state[WAIT]
        elif moves and sent:
            held([], counts, state)
        if sent and (moves or sent[-1] == t):
            now[n:] = counts * u_lsb - plant.u_op
        trace[t] = now
        np.add(flow @ now, kick, out=x)
    cost = float((trace @ scipy.linalg.block_diag(design.Q, design.R) * trace).sum())
    return Outcome(sent, cost if math.isfinite(cost) else math.inf)
