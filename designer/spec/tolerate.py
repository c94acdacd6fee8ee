"""The `[tolerate]` table: bounds on the noise in operation."""

from dataclasses import replace
from decimal import ROUND_CEILING, Context

import numpy as np

from designer.base.arrays import Vector, show
from designer.base.document import Section
from designer.model.plant import Plant

KEYS = ("sensor_noise", "disturbance")


def read_tolerate(spec: Section, plant: Plant) -> tuple[Plant, Vector, Vector]:
    """Both bounds, for each state. One that is left out is taken from the log, and the plant's assumptions say so."""
    table, p, seen = spec.table("tolerate", KEYS), plant.outputs, plant.noise
    logged = dict(zip(KEYS, (seen.sensor_bound, seen.push_bound), strict=True)) if seen else {}
    logged = {key: _rounded_up(sizes) for key, sizes in logged.items() if key not in table and sizes.any()}
    sensor_noise, disturbance = (table.bounds(key, p) if key in table else logged.get(key, np.zeros(p)) for key in KEYS)
    if logged:
        keys = " and ".join(f"`tolerate.{key}` = {show(sizes)}" for key, sizes in logged.items())
        note = f"The rig is no noisier in operation than in the log, from which the designer took {keys}."
        plant = replace(plant, assumptions=(*plant.assumptions, note))
    return plant, plant.layout.steady(sensor_noise), np.pad(disturbance, (0, plant.set.n - p))


def _rounded_up(sizes: Vector) -> Vector:
    return np.array([float(Context(3, ROUND_CEILING).create_decimal(f"{size:.9g}")) for size in sizes])
