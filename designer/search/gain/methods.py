"""Solves for K, Ω and P by the spec's method, and for its trigger."""

from designer.model.law import Law
from designer.search.gain.input_trigger import input_design
from designer.search.gain.lifted import LmiScalars, lifted_design
from designer.search.gain.looped import looped_design
from designer.search.problem.frames import Coordinates, Problem


def solve_law(problem: Problem, frame: Coordinates, settings: LmiScalars, *, keep_gain: bool) -> Law | None:
    """A law that should meet (C), or None. With `keep_gain`, its gain is `frame.K`."""
    options = problem.spec.options
    lifted = input_design if options.error == "input" else lifted_design
    method = looped_design if options.method_options.method == "looped" else lifted
    return method(problem, frame, settings, keep_gain=keep_gain)
