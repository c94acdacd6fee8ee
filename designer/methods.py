"""Solves for K, Ω and P by the spec's method."""

from designer.law import Law
from designer.lmi import Settings, co_design
from designer.problem import Coordinates, Problem


def solve_law(problem: Problem, frame: Coordinates, settings: Settings, *, keep_gain: bool) -> Law | None:
    """A law that should meet (C), or None. With `keep_gain`, its gain is `frame.K`."""
    return co_design(problem, frame, settings, keep_gain=keep_gain)
