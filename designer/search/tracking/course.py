"""Runs many controllers on several plants at once. Arrays have the axes controller, run and signal."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from designer.base.arrays import Matrix, Vector
from designer.model.plant_set import PlantSet
from designer.search.tracking.noise import Noise
from designer.search.tracking.setting import Setting

SET_DEPTH = 0.4  # how far out in the plant set the tried plants lie: the truth is seldom near its edge


class Controller(Protocol):
    def step(self, readings: Matrix, setpoint: Vector) -> tuple[Matrix, Matrix]:
        """The input that is on its way to the plant, and whether a message was sent."""


@dataclass(frozen=True, eq=False)
class Course:
    """What controllers meet, as deviations from the operating point. The signals have an entry for each step."""

    plants: Matrix  # `[A B]` of each run
    delay: int
    x0: Matrix
    u0: Matrix  # the input before the start
    setpoints: list[Matrix]  # a setpoint that stays is the same object
    loads: list[Matrix]
    pushes: Matrix
    errors: Matrix  # of the readings, before they are rounded
    quantum: Vector
    phase: Matrix  # where the operating point lies between two readings

    @property
    def runs(self) -> int:
        return len(self.plants)

    @property
    def steps(self) -> int:
        return len(self.setpoints)

    def drive(self, controller: Controller, count: int) -> Iterator[tuple[Matrix, Matrix, Matrix]]:
        """For each step: the state, the input that acts on it, and whether a message was sent."""
        flows, p = self.plants.swapaxes(1, 2).copy(), len(self.quantum)
        x = np.tile(self.x0, (count, 1, 1))
        on_the_way = deque([np.tile(self.u0, (count, 1, 1))] * self.delay)
        rounds, quantum = self.quantum.any(), np.where(self.quantum > 0, self.quantum, 1e-30)
        for setpoint, load, push, error in zip(self.setpoints, self.loads, self.pushes, self.errors, strict=True):
            y = x[..., :p] + error
            if rounds:
                y = (np.rint(y / quantum + self.phase) - self.phase) * quantum
            u, sent = controller.step(y, setpoint)
            on_the_way.append(u)
            u = on_the_way.popleft()
            yield x, u, sent
            x = (np.concatenate([x, u + load], axis=-1).swapaxes(0, 1) @ flows).swapaxes(0, 1) + push


@dataclass(frozen=True, eq=False)
class Scores:
    """Means over the runs, with an entry for each controller."""

    error: Vector
    offset: Vector
    sent: Vector  # the share of steps


def nearby_plants(plants: PlantSet, runs: int, gain_error: float, rng: np.random.Generator) -> Matrix:
    """Plants of the set, with errors in their gain that stand for what a linear model misses."""
    gains = rng.permuted(np.tile(np.linspace(1 - gain_error, 1 + gain_error, runs), (plants.m, 1)), axis=1).T
    nearby = []
    for gain in gains:
        A, B = (plants.A, plants.B) if plants.is_known else plants.sample_boundary(rng)
        nearby.append(
            np.hstack([plants.A + SET_DEPTH * (A - plants.A), (plants.B + SET_DEPTH * (B - plants.B)) * gain])
        )
    return np.array(nearby)


def quiet_course(setting: Setting, plants: Matrix, noise: Noise, steps: int, rng: np.random.Generator) -> Course:
    """Noise, and nothing else, from rest at the operating point."""
    runs, n, p, m = len(plants), setting.plant.set.n, setting.plant.outputs, setting.plant.set.m
    return Course(
        plants=plants,
        delay=setting.delay,
        x0=np.zeros((runs, n)),
        u0=np.zeros((runs, m)),
        setpoints=[np.zeros(len(setting.tracked))] * steps,
        loads=[np.zeros(m)] * steps,
        pushes=rng.standard_normal((steps, runs, noise.push.shape[1])) @ noise.push.T,
        errors=rng.standard_normal((steps, runs, p)) * noise.sensor,
        quantum=noise.quantum,
        phase=rng.random((runs, p)),
    )
