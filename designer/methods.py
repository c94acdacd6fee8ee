"""Solves for K, Ω and P by the spec's method."""

from designer.law import Law
from designer.lmi import Settings, co_design
from designer.looped_design import looped_design
from designer.problem import Coordinates, Problem


def solve_law(problem: Problem, frame: Coordinates, settings: Settings, *, keep_gain: bool) -> Law | None:
    """A law that should meet (C), or None. With `keep_gain`, its gain is `frame.K`."""
    method = looped_design if problem.spec.options.method_options.method == "looped" else co_design
    return method(problem, frame, settings, keep_gain=keep_gain)
