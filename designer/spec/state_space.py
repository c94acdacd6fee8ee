"""Models from python-control or scipy.signal, recognised without importing either."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from designer.base.errors import InputError

DROPPED_C = (
    "The StateSpace's C is dropped, so this design needs a sensor on every state. To design from its outputs alone, "
    'give `"plant": {{"A": G.A, "B": G.B, "C": G.C, "continuous": {continuous}}}` and `"dt"`, where G is the system.'
)


def is_system(value: Any) -> bool:
    return hasattr(value, "dt") and any(hasattr(value, name) for name in ("A", "den", "gain"))


def with_plant_table(spec: Mapping[str, Any]) -> Mapping[str, Any]:
    """The spec with a system under `plant` written out as a table. A StateSpace has all of its states read."""
    system = spec.get("plant")
    if system is None or not is_system(system):
        return spec
    kind = "StateSpace" if hasattr(system, "A") else "transfer function"
    if system.dt is None and hasattr(system, "isctime"):  # scipy's None is continuous time; python-control's is open
        raise InputError(f"The {kind} has dt = None. Set it to 0 for continuous time, or to its step in seconds.")
    continuous, dt = not system.dt, spec.get("dt")
    own = None if continuous or system.dt is True else float(system.dt)
    if dt is None and own is None:
        raise InputError(f'The {kind} has no step of its own. Give one in seconds: `{{"plant": system, "dt": 0.1}}`.')
    if own is not None and isinstance(dt, int | float) and not math.isclose(dt, own, rel_tol=1e-9):
        raise InputError(f"`dt` is {dt:g} s, but the {kind} is discrete with a step of {own:g} s. Leave `dt` out.")
    return {**spec, "dt": own if dt is None else dt, "plant": _model_keys(system) | {"continuous": continuous}}


def _model_keys(system: Any) -> dict[str, Any]:
    if hasattr(system, "A"):
        return {"A": system.A, "B": system.B}
    if hasattr(system, "den"):
        return {"num": system.num, "den": system.den}
    zeros = np.atleast_2d(system.zeros)  # a row for each output
    gains = np.broadcast_to(system.gain, len(zeros))
    num = [np.atleast_1d(gain * np.poly(row)) for gain, row in zip(gains, zeros, strict=True)]
    return {"num": [np.real_if_close(row) for row in num], "den": np.real_if_close(np.poly(system.poles))}


def warn_of_dropped_readings(source: Any) -> tuple[str, ...]:
    """Warns if the spec's plant is a StateSpace whose outputs are not its states, and returns the same words."""
    system: Any = source.get("plant") if isinstance(source, Mapping) else source
    if not is_system(system) or not hasattr(system, "C") or np.array_equal(system.C, np.eye(len(system.A))):
        return ()
    warning = DROPPED_C.format(continuous=not system.dt)
    warnings.warn(warning, stacklevel=3)
    return (warning,)
