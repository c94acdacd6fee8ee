"""A design problem, read from TOML or from the same keys in a dictionary."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from designer import options, scenario
from designer.arrays import Vector
from designer.board_spec import read_board
from designer.errors import InputError
from designer.fields import Table
from designer.files import PathLike, read_toml
from designer.plant import Plant, read_model

KEYS = ("dt", "plant", "log", "noise", *options.KEYS, "range", "tolerate", "simulation", "board")


@dataclass(frozen=True, eq=False)
class Spec:
    dt: float
    plant: Plant
    options: options.Options
    state_range: Vector | None
    input_range: Vector | None
    sensor_noise: Vector  # bound on the error of each state's reading
    disturbance: Vector  # bound on what is added to each state in a step
    scenario: scenario.Scenario
    board: dict[str, Any]


def load_spec(source: Spec | PathLike | Mapping[str, Any]) -> Spec:
    """Reads a spec file, or a dictionary with the same keys, whose paths are relative to the working folder."""
    if isinstance(source, Spec):
        return source
    if isinstance(source, Mapping):
        return _read(Table(source, keys=KEYS), Path())
    return _read(Table(read_toml(source, "spec"), keys=KEYS), Path(source).parent)


def _read(spec: Table, folder: Path) -> Spec:
    plant, dt = _read_plant(spec, folder)
    n, m = plant.set.n, plant.set.m
    ranges = spec.table("range", ("state", "input"))
    tolerate = spec.table("tolerate", ("sensor_noise", "disturbance"))
    input_range = ranges.bounds("input", m, positive=True) if "input" in ranges else None
    state_range, sensor_noise, disturbance = None, np.zeros(n), np.zeros(n)
    if "state" in ranges:
        for_inputs = np.full(m, np.inf) if input_range is None else input_range
        state_range = _with_lags(plant, ranges.bounds("state", plant.outputs, positive=True), for_inputs)
    if "sensor_noise" in tolerate:
        sensor_noise = _with_lags(plant, tolerate.bounds("sensor_noise", plant.outputs), np.zeros(m))
    if "disturbance" in tolerate:
        disturbance[: plant.outputs] = tolerate.bounds("disturbance", plant.outputs)
    return Spec(
        dt=dt,
        plant=plant,
        options=options.read_options(spec, n, m),
        state_range=state_range,
        input_range=input_range,
        sensor_noise=sensor_noise,
        disturbance=disturbance,
        scenario=scenario.read_scenario(spec.table("simulation", scenario.KEYS), plant, dt),
        board=read_board(spec, plant),
    )


def _with_lags(plant: Plant, for_outputs: Vector, for_inputs: Vector) -> Vector:
    return np.concatenate([np.tile(for_outputs, plant.lags + 1), np.tile(for_inputs, plant.lags)])


def _read_plant(spec: Table, folder: Path) -> tuple[Plant, float]:
    if ("plant" in spec) == ("log" in spec):
        raise InputError(
            "A spec needs exactly one of [plant] and [log]. "
            "To test a design from a log against a model, put the model's A and B under [simulation]."
        )
    if "log" in spec:
        from designer.log_plant import read_log_plant

        return read_log_plant(spec, folder)
    if "noise" in spec:
        raise InputError("[noise] describes a log, and this spec has a model. Remove it, or use [tolerate].")
    dt = spec.positive("dt")
    return read_model(spec, dt), dt
