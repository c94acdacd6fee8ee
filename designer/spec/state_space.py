"""State-space objects from python-control or scipy.signal, recognised without importing either."""

import math
from collections.abc import Mapping
from typing import Any

from designer.base.errors import InputError


def is_system(value: Any) -> bool:
    return hasattr(value, "dt") and (hasattr(value, "A") or hasattr(value, "den"))


def with_plant_table(spec: Mapping[str, Any]) -> Mapping[str, Any]:
    """The spec with a system under `plant` written out as a table. C and D play no part in state feedback."""
    system = spec.get("plant")
    if system is None or not is_system(system):
        return spec
    if not hasattr(system, "A"):
        raise InputError("`plant` is a transfer function, which has no states to feed back. Give a StateSpace.")
    if system.dt is None and hasattr(system, "isctime"):  # scipy's None is continuous time; python-control's is open
        raise InputError("The StateSpace has dt = None. Set it to 0 for continuous time, or to its step in seconds.")
    continuous, dt = not system.dt, spec.get("dt")
    own = None if continuous or system.dt is True else float(system.dt)
    if dt is None and own is None:
        raise InputError('The StateSpace has no step of its own. Give one in seconds: `{"plant": system, "dt": 0.1}`.')
    if own is not None and isinstance(dt, int | float) and not math.isclose(dt, own, rel_tol=1e-9):
        raise InputError(f"`dt` is {dt:g} s, but the StateSpace is discrete with a step of {own:g} s. Leave `dt` out.")
    return {**spec, "dt": own if dt is None else dt, "plant": {"A": system.A, "B": system.B, "continuous": continuous}}
