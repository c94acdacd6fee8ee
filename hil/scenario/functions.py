"""A plant that the user gives as a Python function."""

import runpy
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from designer.base.arrays import Vector
from designer.base.document import Section
from designer.base.errors import InputError, RunError
from designer.model.design import Design
from designer.model.simulation import Simulation

PlantFunction = Callable[[float, Vector, Vector], Any]


def load_function(table: Section, folder: Path) -> tuple[PlantFunction, str]:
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


def function_step(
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
