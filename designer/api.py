"""The designer's front door."""

from collections.abc import Mapping
from typing import Any

from designer.design import Design
from designer.files import PathLike
from designer.spec import Spec, load_spec


def design(spec: Spec | PathLike | Mapping[str, Any]) -> Design:
    """A verified design for a spec file, or for a dictionary with the same keys."""
    loaded = load_spec(spec)
    from designer.synthesis import synthesise  # after the spec, so that bad input does not wait for cvxpy

    return synthesise(loaded)
