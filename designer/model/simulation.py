"""The `[simulation]` table: what a design is tried against."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from designer.base.arrays import Matrix, Vector
from designer.base.document import Section
from designer.base.errors import InputError
from designer.base.limits import MAX_STEPS
from designer.model.plant import Plant, read_matrices

KEYS = ("x0", "steps", "A", "B", "C", "continuous", "seed", "sensor_noise", "kick", "kick_every")
CHUNK = 4096


@dataclass(frozen=True, eq=False)
class Simulation:
    """A true plant `x₊ = A x + B u + kick`, read as `y = C x + noise`, all in deviations from the operating point."""

    A: Matrix
    B: Matrix
    C: Matrix
    x0: Vector | None  # None until the designer has chosen it
    steps: int | None
    seed: int
    sensor_noise: Vector  # standard deviation of each reading
    kick: Vector  # standard deviation of a kick to each state
    kick_every: float  # mean steps between kicks
    source: dict[str, Any]  # A, B, C and `continuous` as the user gave them

    @property
    def is_random(self) -> bool:
        return bool(self.kick.any() or self.sensor_noise.any())

    def signals(self, steps: int, seed: int) -> Iterator[tuple[Matrix, Matrix]]:
        """Sensor noise and kicks, one row a step, in chunks. A longer run extends a shorter one."""
        rng = np.random.default_rng(seed)
        for start in range(0, steps, CHUNK):
            noise = rng.standard_normal((CHUNK, len(self.C))) * self.sensor_noise
            kicks = rng.standard_normal((CHUNK, len(self.A))) * self.kick
            kicks *= rng.random((CHUNK, 1)) * self.kick_every < 1
            yield noise[: steps - start], kicks[: steps - start]

    def to_json(self) -> dict[str, Any]:
        return {
            **self.source,
            "x0": None if self.x0 is None else self.x0.tolist(),
            "steps": self.steps,
            "seed": self.seed,
            "sensor_noise": self.sensor_noise.tolist(),
            "kick": self.kick.tolist(),
            "kick_every": self.kick_every,
        }


def read_simulation(table: Section, plant: Plant, dt: float) -> Simulation:
    """Reads a spec's `[simulation]`, or the `scenario` of a design, which has the same keys."""
    p = plant.outputs
    A, B = plant.set.A, plant.set.B
    source: dict[str, Any] = {}
    if any(key in table for key in ("A", "B", "C", "continuous")):
        A, B = read_matrices(table, dt, plant.set.m)
        source = {"A": table.matrix("A").tolist(), "B": table.matrix("B", len(A)).tolist()}
        source["continuous"] = table.flag("continuous")
    C = np.eye(p, len(A))
    if "C" in table:
        C = table.matrix("C", p, len(A))
        source["C"] = C.tolist()
    elif len(A) < p or (len(A) > p and plant.set.n == p):
        raise InputError(
            f"`{table.prefix}A` has {len(A)} states, but the controller reads {p}. "
            f"Correct it, or add `{table.prefix}C` to say what is read."
        )
    x0 = table.vector("x0") if "x0" in table else None
    if x0 is not None and plant.lags and not source and len(x0) == p:
        x0 = plant.layout.steady(x0)
    elif x0 is not None:
        x0 = table.vector("x0", len(A))
    if "kick" in table and "kick_every" not in table:
        raise InputError(f"`{table.prefix}kick` needs `kick_every`, the mean number of steps between kicks. Add it.")
    return Simulation(
        A=A,
        B=B,
        C=C,
        x0=x0,
        steps=table.integer("steps", 1, MAX_STEPS) if "steps" in table else None,
        seed=table.integer("seed", 0, 2**32) if "seed" in table else 0,
        sensor_noise=table.bounds("sensor_noise", p) if "sensor_noise" in table else np.zeros(p),
        kick=table.bounds("kick", len(A)) if "kick" in table else np.zeros(len(A)),
        kick_every=table.number("kick_every", 1) if "kick_every" in table else 1.0,
        source=source,
    )
