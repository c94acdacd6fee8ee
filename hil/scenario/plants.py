"""The plants that a run can face: linear ones, the boundary of the certified set, or the user's function."""

import runpy
import sys
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from designer.base.arrays import Matrix, Vector, psd_factor
from designer.base.document import Section
from designer.base.errors import InputError, RunError
from designer.model import simulation
from designer.model.design import Design
from designer.model.simulation import Simulation, read_simulation

KEYS = (*simulation.KEYS, "plant", "substeps")
MODEL_KEYS = ("A", "B", "C", "continuous")
PlantFunction = Callable[[float, Vector, Vector], Any]
Move = Callable[[int, Vector], Vector]  # from a step and its state to the next state, in deviations


@dataclass(frozen=True, eq=False)
class SimulatedPlant:
    description: str
    holding: Callable[[Vector], Move]  # under that input
    model: tuple[Matrix, Matrix] | None  # the same plant as A and B on the design's states, if it is linear in them
    in_set: bool
    past_samples: int = 0  # how many of its states are only copies of earlier readings and inputs

    def frozen_at(self, step: int) -> "SimulatedPlant":
        """The plant as it is at that step, for ever. A function may change with time, or have a disturbance in it."""

        def holding(u: Vector) -> Move:
            move = self.holding(u)
            return lambda _, x: move(step, x)

        return replace(self, holding=holding)


def read_plant(
    design: Design, given: Mapping[str, Any], folder: Path, rng: np.random.Generator
) -> tuple[Simulation, SimulatedPlant]:
    """The design's scenario under the keys of `[simulation]` that are given, and its plant."""
    table, stored = Section(given, "simulation"), design.scenario.to_json()
    keys = {key: value for key, value in given.items() if key in simulation.KEYS}
    choice = given.get("plant")
    if choice is None:
        if "substeps" in table or ("A" not in table and ("B" in table or "continuous" in table)):
            raise InputError("`simulation` describes a plant only in part. Give both `A` and `B`, or `plant`.")
        found = _merge(design, stored, keys, len(table.matrix("A")) if "A" in table else None)
        return found, _linear(design, found, "the scenario's model" if found.source else "the design's model")
    if "A" in table or "B" in table:
        raise InputError("`simulation.plant` and `simulation.A` each name a plant. Keep one of them.")
    if choice == "boundary":
        return _boundary(design, stored, keys, rng)
    function, name = (choice, getattr(choice, "__name__", "?")) if callable(choice) else _load(table, folder)
    if "continuous" not in table:
        raise InputError(
            "A plant function needs `simulation.continuous`: true if it returns dx/dt, false if it returns the "
            "next state. Add it to the scenario file."
        )
    n = table.matrix("C").shape[1] if "C" in table else design.plant.outputs
    # The reader takes the size of the state from A.
    found = _merge(design, stored, keys | {"A": np.zeros((n, n)), "B": np.zeros((n, design.m))}, n)
    substeps = table.integer("substeps", 1, 10_000) if "substeps" in table else 4
    move = _function_step(design, found, function, name, substeps if table.flag("continuous") else None)
    assert found.x0 is not None
    try:
        with np.errstate(all="ignore"):
            move(np.zeros(design.m), 0, found.x0)
    except RunError as error:
        raise InputError(str(error)) from None
    return found, SimulatedPlant(f"the function {name}", lambda u: partial(move, u), None, in_set=False)


def _merge(design: Design, stored: dict[str, Any], keys: dict[str, Any], states: int | None) -> Simulation:
    """With `states`, the plant is another one of that size, and inherits only what still fits."""
    if states is not None:
        fits = states == len(design.scenario.A)
        stored = {key: value for key, value in stored.items() if key not in MODEL_KEYS or (key == "C" and fits)}
        if not fits:
            if np.any(stored.pop("kick")) and "kick" not in keys:
                raise InputError(f"The design's kicks are not for a plant of {states} states. Give `simulation.kick`.")
            C = Section(keys, "simulation").matrix("C", design.plant.outputs) if "C" in keys else None
            C = np.eye(design.plant.outputs, states) if C is None else C
            stored["x0"] = np.linalg.lstsq(C, design.scenario.C @ stored["x0"], rcond=None)[0]
    if "kick" in keys and not design.scenario.kick.any():
        del stored["kick_every"]
    return read_simulation(Section(stored | keys, "simulation"), design.plant, design.dt)


def _boundary(
    design: Design, stored: dict[str, Any], keys: dict[str, Any], rng: np.random.Generator
) -> tuple[Simulation, SimulatedPlant]:
    plants, p = design.plant.set, design.plant.outputs
    keys = {key: value for key, value in keys.items() if key not in MODEL_KEYS}
    if design.scenario.source and (design.plant.lags or "C" in stored):  # its states are not the design's
        C = design.scenario.C
        kick = np.pad(np.abs(C) @ design.scenario.kick, (0, design.n - p))
        stored |= {"x0": C @ stored["x0"], "kick": kick}
    stored = {key: value for key, value in stored.items() if key not in MODEL_KEYS}
    A, B = plants.sample_boundary(rng)
    A[p:], B[p:] = plants.A[p:], plants.B[p:]  # past samples are exact
    found = replace(_merge(design, stored, keys, None), A=A, B=B)
    return found, _linear(design, found, "the design's model" if plants.is_known else "a draw from the set's boundary")


def _linear(design: Design, found: Simulation, description: str) -> SimulatedPlant:
    A, B = found.A, found.B
    model = _on_design_states(design, found) if found.source else (A, B)
    in_set = model is not None and design.plant.set.distance(*model) <= 1 + 1e-6
    past_samples = 0 if found.source else design.n - design.plant.outputs

    def holding(u: Vector) -> Move:
        driven = B.dot(u)
        return lambda step, x: A.dot(x) + driven

    return SimulatedPlant(description, holding, model, in_set, past_samples)


def _on_design_states(design: Design, found: Simulation) -> tuple[Matrix, Matrix] | None:
    """Of the models on the design's states that behave as this plant does, the nearest to the set's centre."""
    plants, lags, p = design.plant.set, design.plant.lags, design.plant.outputs
    (n, m), C = found.B.shape, found.C
    if not lags and np.array_equal(C, np.eye(n)):
        return found.A, found.B
    # Write each signal in terms of the state `lags` steps ago and the inputs since.
    x, *inputs = np.split(np.eye(n + m * (lags + 1)), range(n, n + m * lags + 1, m))
    readings = [C @ x]
    for u in inputs:
        x = found.A @ x + found.B @ u
        readings.append(C @ x)
    state = design.plant.layout.stack([y.T for y in readings[-2::-1]], [u.T for u in inputs[-2::-1]]).T
    regressor, following = np.vstack([state, inputs[-1]]), readings[-1]
    W = np.linalg.inv(psd_factor(plants.Q))
    Z = plants.Z.copy()
    Z[:p] += np.linalg.lstsq((W @ regressor).T, (following - Z[:p] @ regressor).T, rcond=None)[0].T @ W
    exact = np.abs(following - Z[:p] @ regressor).max(axis=1) <= 1e-9 * np.abs(following).max(axis=1)
    return (Z[:, : design.n], Z[:, design.n :]) if exact.all() else None


def _load(table: Section, folder: Path) -> tuple[PlantFunction, str]:
    file, _, name = table.text("plant").rpartition(":")
    if not file.endswith(".py") or not name.isidentifier():
        table.fail("plant", '"boundary", or a function as in "pendulum.py:derivative"')
    path = folder / file
    if not path.is_file():
        raise InputError(f"There is no file {path} for `simulation.plant`. Its path is relative to the scenario.")
    sys.path.insert(0, str(path.parent))  # as for a script, so that it can import its neighbours
    try:
        function = runpy.run_path(str(path), run_name="quietloop_plant").get(name)
    except (Exception, SystemExit) as error:
        raise InputError(f"{path} could not be loaded: {_describe(error)}. Correct it.") from None
    finally:
        sys.path.remove(str(path.parent))
    if not callable(function):
        raise InputError(f"{path} has no function `{name}`. Define `{name}(t, x, u)`, or correct `simulation.plant`.")
    return function, f"{path.name}:{name}"


def _function_step(
    design: Design, found: Simulation, function: PlantFunction, name: str, substeps: int | None
) -> Callable[[Vector, int, Vector], Vector]:
    """The function takes absolute values. With `substeps` it is a derivative, integrated by classical Runge-Kutta."""
    dt, u_op = design.dt, design.plant.u_op
    x_op = np.linalg.lstsq(found.C, design.plant.x_op[: design.plant.outputs], rcond=None)[0]

    def f(t: float, x: Vector, u: Vector) -> Vector:
        try:
            value = np.array(function(t, x + x_op, u + u_op), dtype=float).reshape(-1)
        except OverflowError:
            return np.full(len(x), np.inf)
        except Exception as error:
            if not np.isfinite(x).all():
                return x
            raise RunError(f"The plant {name} failed at t = {t:g} s: {_describe(error)}. Correct it.") from None
        if len(value) != len(x):
            raise RunError(
                f"The plant {name} must return {len(x)} numbers, but returned {len(value)}. "
                "Correct it, or give `simulation.C` to say which of its states are read."
            )
        return value

    def move(u: Vector, step: int, x: Vector) -> Vector:
        if substeps is None:
            return f(step * dt, x, u) - x_op
        d = dt / substeps
        for i in range(substeps):
            t = step * dt + i * d
            k1 = f(t, x, u)
            k2 = f(t + d / 2, x + d / 2 * k1, u)
            k3 = f(t + d / 2, x + d / 2 * k2, u)
            x = x + d / 6 * (k1 + 2 * (k2 + k3) + f(t + d, x + d * k3, u))
        return x

    return move


def _describe(error: BaseException) -> str:
    last = traceback.extract_tb(error.__traceback__)[-1]
    inside = last.filename == __file__ or isinstance(error, SyntaxError)
    return f"{type(error).__name__}: {error}" + ("" if inside else f" ({Path(last.filename).name}, line {last.lineno})")
