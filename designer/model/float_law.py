"""The trigger law in float64, which the firmware is tested against."""

import math
from dataclasses import dataclass

import numpy as np

from designer.base.arrays import Matrix, Vector
from designer.model.design import Design
from designer.model.integers import FRACTION_BITS, GAMMA, event_slack
from designer.model.law import Law


def rho(law: Law, x: Vector, held: Vector) -> float:
    """The trigger function, with the floor."""
    W, e = law.Omega, x - held
    return float(law.sigma1 * x @ W @ x + law.sigma2 * held @ W @ held - e @ W @ e) + (law.floor or 0.0)


def margin(law: Law, x: Vector, held: Vector, eta: float) -> float:
    """`η/θ + ρ`. The law transmits when it is negative."""
    return eta / law.theta + rho(law, x, held)


def rounding_band(design: Design, x: Vector, held: Vector, eta: float) -> float:
    """For readings in whole counts, the firmware always sends if `margin < 0`, and never if it is this much or more."""
    W, e, gamma, integers = design.Omega, x - held, float(GAMMA), design.integers
    norms = float(x @ W @ x), float(held @ W @ held)
    relative = gamma * (2 * (design.sigma1 * norms[0] + design.sigma2 * norms[1]) + (2 + gamma) * float(e @ W @ e))
    fractions = 2.0 ** (1 - FRACTION_BITS) * (sum(norms) + eta)
    slack = float(event_slack(design.n, design.sigma1, design.sigma2)) * integers.unit
    return relative + fractions + slack + design.floor - (integers.floor - 3) * integers.unit


class EventTrigger:
    def __init__(self, law: Law, eta_max: float = math.inf) -> None:
        self.law, self.eta_max, self.eta = law, eta_max, 0.0
        self.held: Vector | None = None

    def step(self, x: Vector) -> bool:
        """Takes a sample, and says whether to transmit it."""
        law, held = self.law, self.held
        send = held is None or margin(law, x, held, self.eta) < 0
        if send or held is None:
            self.held = held = x
        self.eta = min((1 - law.lam) * self.eta + rho(law, x, held), self.eta_max)
        return send


@dataclass(frozen=True)
class RunCost:
    transmissions: int
    cost: float


def simulate(law: Law, A: Matrix, B: Matrix, x: Vector, steps: int, Q: Matrix, R: Matrix) -> RunCost:
    """The event trigger on one plant, without noise."""
    trigger, u, transmissions, cost = EventTrigger(law), np.zeros(B.shape[1]), 0, 0.0
    for step in range(steps):
        if step % law.h == 0 and trigger.step(x):
            u, transmissions = law.K @ x, transmissions + 1
        cost += float(x @ Q @ x + u @ R @ u)
        x = A @ x + B @ u
    return RunCost(transmissions, cost)
