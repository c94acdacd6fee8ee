"""Lower bounds on ρ for the self-trigger's tables, by the spec's method."""

from typing import Any

from designer import recursion, theorem3
from designer.arrays import Matrix
from designer.errors import InputError, VerificationError
from designer.law import Law
from designer.method_options import THEOREM3_NEEDS_DATA
from designer.problem import Problem


def table_bounds(problem: Problem, law: Law, count: int) -> tuple[list[Matrix], dict[str, Any]]:
    """Up to `count` matrices `M_s` for s = h, 2h, …, and what `table_proof` needs to recheck them."""
    plant = problem.spec.plant
    if problem.spec.options.method_options.tables == "theorem3":
        if plant.record is None or plant.set.is_known:
            raise InputError(THEOREM3_NEEDS_DATA)
        try:
            return theorem3.rho_bounds(plant, law, count)
        except InputError:
            if law.h == (problem.spec.options.h or 1):
                raise
            raise VerificationError("the log cannot be lifted to that h") from None  # a search for h goes on
    bounds, multipliers = recursion.rho_bounds(problem.plants, law, count)
    return bounds, {"source": "recursion", "multipliers": multipliers.tolist()}
