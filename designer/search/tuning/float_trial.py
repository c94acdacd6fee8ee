"""A float64 simulation of many candidates at once."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from designer.base.arrays import Matrix, Vector
from designer.model.integers import GAMMA
from designer.model.law import Law
from designer.model.periodic_lqr import held_cost
from designer.model.simulation import Simulation
from designer.search.problem.frames import Problem
from designer.search.rounding.multipliers import stacked_rho_bounds
from designer.search.tuning.scenario import TUNING_SEED, draw, variants

KICKS = 64  # that a candidate meets
KEPT = float((1 - GAMMA) / (1 + GAMMA))  # of σ, by the firmware


@dataclass(frozen=True, eq=False)
class Runs:
    """Each array is laws × runs."""

    transmissions: Matrix
    cost: Matrix
    final: Matrix  # the last state, along a third axis


class Trial:
    """Runs of `steps` steps, sampled every h: from x0 on plants of the set, or under kicks and noise on its centre.

    With the model hold, the runs under noise are on nearby plants too. `groups` has a column for each set of runs
    whose total cost must stay within the limit: those on each side of the model, or without noise each run.
    """

    def __init__(self, problem: Problem, scenario: Simulation, steps: int, h: int, counts: Vector) -> None:
        """`counts` is about what one count of each of `[x, u]` will be worth."""
        assert scenario.x0 is not None and scenario.steps is not None
        plants = problem.plants
        n, m = plants.n, plants.m
        self.problem, self.h, self.samples = problem, h, math.ceil(steps / h)
        self.model = plants.Z if problem.spec.options.hold == "model" else None
        self.ends = _input_ends(problem)
        if scenario.is_random:
            runs = int(np.clip(KICKS * scenario.kick_every / steps, 8, 96))
            starts = np.outer(np.arange(runs) < runs * steps / scenario.steps, scenario.x0)
            cases, self.groups = [scenario], np.ones((runs, 1))
            if self.model is not None:
                cases = list(itertools.islice(itertools.cycle(variants(problem.spec, scenario)[1:]), runs))
                self.groups = np.eye(2)[np.arange(runs) % 2]
        else:
            cases = variants(problem.spec, scenario)
            runs, starts = len(cases), np.array([case.x0 for case in cases])
            self.groups = np.eye(runs)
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

    def cost_ratios(self, runs: Runs, lqr_cost: Vector) -> Vector:
        """For each law, in its costliest group."""
        return np.nan_to_num((runs.cost @ self.groups / (lqr_cost @ self.groups)).max(axis=1), nan=1e30, posinf=1e30)

    def every_sample(self, K: Matrix) -> Runs:
        n = K.shape[1]
        always = Law(self.h, K, np.zeros((n, n)), np.eye(n), 0, 0, 1, 1, 1, None, np.zeros(0))
        return self.run([always], np.array([-1.0]), ideal=True)

    def run(self, laws: Sequence[Law], floors: Vector, sleeps: Vector | None = None, *, ideal: bool = False) -> Runs:
        """The event trigger, or with `sleeps` the self-trigger, which is the same law on lower bounds of ρ.

        The laws all have the same kind of trigger. `ideal` leaves out rounding and saturation.
        """
        problem, count = self.problem, len(laws)
        n, runs, spec = problem.plants.n, len(self.starts), problem.spec
        K, Omega = np.array([law.K for law in laws]), np.array([law.Omega for law in laws])
        S = None if laws[0].S is None else np.array([law.S for law in laws])
        sigma1, sigma2, keep, share = np.array(
            [(KEPT * law.sigma1, KEPT * law.sigma2, 1 - law.lam, 1 / law.theta) for law in laws]
        ).T[:, :, None]
        floor, ends = floors[:, None], None if ideal else self.ends
        rounds, x_count, u_count = not ideal and self.noise is None, self.counts[:n], self.counts[n:]

        def wish(s: Matrix) -> Matrix:
            exact = np.rint(K @ s / u_count) * u_count if rounds else K @ s
            return exact if ends is None else np.clip(exact, *ends)

        if sleeps is not None:
            tables, share = self._tables(laws, sleeps), share * (spec.options.self_trigger == "dynamic")
            first = np.arange(count)[:, None] * tables.shape[1]
            tables, last = tables.reshape(-1, n * n), sleeps[:, None] // self.h - 1
        # Laws × signals × runs, so that each product is one small matrix times a wide one.
        state = np.zeros((count, n + K.shape[1], runs))
        x, u = state[:, :n], state[:, n:]
        x += self.starts.T
        held, age = np.zeros_like(x), np.zeros((count, runs), int)
        message = held if self.model is None else held.copy()
        eta, held_norm, cost, sent = np.zeros((4, count, runs))
        start_up = math.ceil(spec.plant.lags / self.h)
        for t in range(self.samples):
            if t >= start_up:
                y = x if self.noise is None else x + self.noise[0][t]
                if rounds:
                    y = np.rint(y / x_count) * x_count
                norm = _dot(Omega @ y, y)
                if self.model is not None:
                    held = self.model[:, :n] @ held + self.model[:, n:] @ u
                    u[:] = wish(held)
                wished = wish(y)
                if sleeps is not None:
                    table = tables.take(first + np.minimum(age, last), axis=0).reshape(count, runs, n, n)
                    rho = np.einsum("lrij,lir,ljr->lr", table, message, message) + floor
                elif S is None:
                    error, held_norm = y - held, held_norm if self.model is None else _dot(Omega @ held, held)
                    rho = sigma1 * norm + sigma2 * held_norm - _dot(Omega @ error, error) + floor
                else:
                    if ends is not None:
                        norm *= ((ends[0] < wished) & (wished < ends[1])).all(axis=1)
                    error = u - wished
                    rho = sigma1 * norm - _dot(S @ error, error) + floor
                send = (share * eta + rho < 0) | (t == start_up)
                if sleeps is not None:
                    send |= age >= last
                    age = np.where(send, 0, age + 1)
                    np.copyto(message, y, where=send[:, None])
                eta = keep * eta + np.where(send, np.maximum((sigma1 + sigma2) * norm + floor, 0), rho)
                np.copyto(held, y, where=send[:, None])
                np.copyto(u, wished, where=send[:, None])
                np.copyto(held_norm, norm, where=send)
                sent += send
            if len(self.period) > 1:
                image = np.ascontiguousarray((self.period @ np.ascontiguousarray(state.T)).T)
            else:
                image = self.period[0] @ state
            if self.noise is not None:
                image += self.noise[1][t]
            cost += _dot(image[:, :-n], state)
            x[:] = image[:, -n:]
        return Runs(sent, cost + self.fixed_cost, x.swapaxes(1, 2))

    def _tables(self, laws: Sequence[Law], sleeps: Vector) -> Matrix:
        model = None if self.model is None else self.model - np.eye(*self.model.shape)
        rounded = [replace(law, sigma1=KEPT * law.sigma1, sigma2=KEPT * law.sigma2, hold_model=model) for law in laws]
        return stacked_rho_bounds(self.problem.plants, rounded, int(sleeps.max()) // self.h)


def _input_ends(problem: Problem) -> tuple[Matrix, Matrix] | None:
    """Where the inputs saturate, as columns. A default range is chosen later, so that they seldom do."""
    spec, u_op = problem.spec, problem.spec.plant.u_op
    if spec.actuator:
        return (spec.actuator.low - u_op)[:, None], (spec.actuator.high - u_op)[:, None]
    return None if spec.input_range is None else (-spec.input_range[:, None], spec.input_range[:, None])


def _dot(first: Matrix, second: Matrix) -> Matrix:
    return np.einsum("lir,lir->lr", first, second)
