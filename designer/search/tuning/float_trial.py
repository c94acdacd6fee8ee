"""What a design is tuned on, and a float64 simulation of many candidates on it at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from designer.base.arrays import Matrix, Vector
from designer.model.integers import GAMMA
from designer.model.law import Law
from designer.model.periodic_lqr import held_cost
from designer.model.plant_set import PlantSet
from designer.model.simulation import Simulation
from designer.model.state_layout import StateLayout
from designer.search.problem.frames import Problem
from designer.search.rounding.multipliers import stacked_rho_bounds

TUNING_SEED = 2**40  # a spec's seeds end at 2**32
KICKS = 64  # that a candidate meets
PAIRS = 6
SPREAD = 0.12  # of the plant set's radius: how far from its centre a run without noise is tried as well
JITTER = 0.002  # on the start of those runs, so that no result rests on exact arithmetic
KEPT = float((1 - GAMMA) / (1 + GAMMA))  # of σ, by the firmware


def draw(scenario: Simulation, layout: StateLayout, steps: int, seed: int) -> tuple[Matrix, Matrix]:
    """The error in each of the controller's states, and the kicks, one row a step."""
    noise, kicks = map(np.vstack, zip(*scenario.signals(steps, seed), strict=True))
    earlier = [np.pad(noise, ((age, 0), (0, 0)))[:steps] for age in range(layout.lags + 1)]
    return layout.stack(earlier, [np.zeros((steps, layout.inputs))] * layout.lags), kicks


def variants(plants: PlantSet, scenario: Simulation) -> list[Simulation]:
    """A scenario without noise, and then pairs of others on either side of its plant and its start."""
    assert scenario.x0 is not None
    rng, n, found = np.random.default_rng(TUNING_SEED), plants.n, [scenario]
    for _ in range(PAIRS):
        move, shift = SPREAD * (np.hstack(plants.sample_boundary(rng)) - plants.Z), JITTER * rng.standard_normal(n)
        for sign in (1, -1):
            Z = plants.Z + sign * move
            found.append(replace(scenario, A=Z[:, :n], B=Z[:, n:], x0=scenario.x0 * (1 + sign * shift)))
    return found


@dataclass(frozen=True, eq=False)
class Runs:
    """Each array is laws × runs."""

    transmissions: Matrix
    cost: Matrix
    final: Matrix  # the last state, along a third axis


class Trial:
    """Runs of `steps` steps, sampled every h: from x0 on plants of the set, or under kicks and noise on its centre."""

    def __init__(self, problem: Problem, scenario: Simulation, steps: int, h: int, counts: Vector) -> None:
        """`counts` is about what one count of each of `[x, u]` will be worth."""
        assert scenario.x0 is not None and scenario.steps is not None
        plants = problem.plants
        n, m = plants.n, plants.m
        self.problem, self.h, self.samples = problem, h, math.ceil(steps / h)
        Z = plants.Z[None]
        if scenario.is_random:
            runs = int(np.clip(KICKS * scenario.kick_every / steps, 8, 96))
            starts = np.outer(np.arange(runs) < runs * steps / scenario.steps, scenario.x0)
        else:
            cases = variants(plants, scenario)
            runs, starts = len(cases), np.array([case.x0 for case in cases])
            Z = np.array([np.hstack([case.A, case.B]) for case in cases])
        step = np.concatenate([Z, np.tile(np.eye(m, n + m, n), (len(Z), 1, 1))], axis=1)
        # For each plant: the cost of a period as a form in `[x; u]`, above the map to the next x.
        weights = np.array([held_cost(z[:, :n], z[:, n:], problem.Q, problem.R, h) for z in Z])
        self.period = np.concatenate([weights, np.linalg.matrix_power(step, h)[:, :n]], axis=1)
        self.starts, self.counts = starts, np.outer(counts, np.geomspace(0.7, 1.4, runs))
        self.noise: tuple[Matrix, Matrix] | None = None  # what each sample adds to the reading and to `period`
        self.fixed_cost = np.zeros(runs)
        if scenario.is_random:
            self._add_noise(scenario, step[0], runs)

    def _add_noise(self, scenario: Simulation, step: Matrix, runs: int) -> None:
        """Folds the kicks within each period into their effect on its end, and on its cost."""
        n, h, Q = len(scenario.A), self.h, self.problem.Q
        drawn = [
            draw(scenario, self.problem.spec.plant.layout, self.samples * h, TUNING_SEED + run) for run in range(runs)
        ]
        errors, kicks = (np.stack(signal, axis=1) for signal in zip(*drawn, strict=True))
        # So few kicks would be stronger or weaker than usual by chance, and the floor would be tuned to that.
        power = np.mean(kicks**2, axis=(0, 1)) * scenario.kick_every
        kicks = (kicks * scenario.kick / np.sqrt(np.where(power > 0, power, 1))).reshape(-1, h, runs, n)
        pushed, slope = np.zeros_like(kicks[:, 0]), np.zeros((self.samples, runs, len(step)))
        flow = np.eye(n, len(step))
        for i in range(h):
            slope += 2 * pushed @ Q @ flow
            self.fixed_cost += (pushed @ Q * pushed).sum(axis=(0, 2))
            pushed, flow = pushed @ scenario.A.T + kicks[:, i], flow @ step
        self.noise = errors[::h].swapaxes(1, 2).copy(), np.concatenate([slope, pushed], axis=2).swapaxes(1, 2).copy()

    def every_sample(self, K: Matrix) -> Runs:
        n = K.shape[1]
        always = Law(self.h, K, np.zeros((n, n)), np.eye(n), 0, 0, 1, 1, 1, None, np.zeros(0))
        return self.run([always], np.array([-1.0]), ideal=True)

    def run(self, laws: Sequence[Law], floors: Vector, sleeps: Vector | None = None, *, ideal: bool = False) -> Runs:
        """The event trigger, or with `sleeps` the self-trigger, which is the same law on lower bounds of ρ."""
        problem, count = self.problem, len(laws)
        n, runs, spec = problem.plants.n, len(self.starts), problem.spec
        K, Omega = np.array([law.K for law in laws]), np.array([law.Omega for law in laws])
        sigma1, sigma2, keep, share = np.array(
            [(KEPT * law.sigma1, KEPT * law.sigma2, 1 - law.lam, 1 / law.theta) for law in laws]
        ).T[:, :, None]
        floor, largest = floors[:, None], None if ideal else spec.input_range
        rounds, x_count, u_count = not ideal and self.noise is None, self.counts[:n], self.counts[n:]
        if sleeps is not None:
            tables, share = self._tables(laws, sleeps), share * (spec.options.self_trigger == "dynamic")
            first = np.arange(count)[:, None] * tables.shape[1]
            tables, last = tables.reshape(-1, n * n), sleeps[:, None] // self.h - 1
        # Laws × signals × runs, so that each product is one small matrix times a wide one.
        state = np.zeros((count, n + K.shape[1], runs))
        x, u = state[:, :n], state[:, n:]
        x += self.starts.T
        held, age = np.zeros_like(x), np.zeros((count, runs), int)
        eta, held_norm, cost, sent = np.zeros((4, count, runs))
        start_up = math.ceil(spec.plant.lags / self.h)
        for t in range(self.samples):
            if t >= start_up:
                y = x if self.noise is None else x + self.noise[0][t]
                if rounds:
                    y = np.rint(y / x_count) * x_count
                norm = _dot(Omega @ y, y)
                if sleeps is None:
                    error = y - held
                    rho = sigma1 * norm + sigma2 * held_norm - _dot(Omega @ error, error) + floor
                    send = share * eta + rho < 0
                else:
                    table = tables.take(first + np.minimum(age, last), axis=0).reshape(count, runs, n, n)
                    rho = np.einsum("lrij,lir,ljr->lr", table, held, held) + floor
                    send = (share * eta + rho < 0) | (age >= last)
                send |= t == start_up
                age = np.where(send, 0, age + 1)
                eta = keep * eta + np.where(send, np.maximum((sigma1 + sigma2) * norm + floor, 0), rho)
                np.copyto(held, y, where=send[:, None])
                np.copyto(held_norm, norm, where=send)
                sent += send
                np.matmul(K, held, out=u)
                if rounds:
                    np.multiply(np.rint(u / u_count), u_count, out=u)
                if largest is not None:
                    np.clip(u, -largest[:, None], largest[:, None], out=u)
            if self.noise is None:
                image = np.ascontiguousarray((self.period @ np.ascontiguousarray(state.T)).T)
            else:
                image = self.period[0] @ state + self.noise[1][t]
            cost += _dot(image[:, :-n], state)
            x[:] = image[:, -n:]
        return Runs(sent, cost + self.fixed_cost, x.swapaxes(1, 2))

    def _tables(self, laws: Sequence[Law], sleeps: Vector) -> Matrix:
        rounded = [replace(law, sigma1=KEPT * law.sigma1, sigma2=KEPT * law.sigma2) for law in laws]
        return stacked_rho_bounds(self.problem.plants, rounded, int(sleeps.max()) // self.h)


def _dot(first: Matrix, second: Matrix) -> Matrix:
    return np.einsum("lir,lir->lr", first, second)
