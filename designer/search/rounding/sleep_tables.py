"""Lower bounds on ρ for the self-trigger's tables, by the spec's method."""

from designer.base.arrays import Matrix
from designer.base.errors import InputError, VerificationError
from designer.model.law import Law
from designer.model.records import TableProof
from designer.search.problem.frames import Problem
from designer.search.rounding.multipliers import propose_by_recursion
from designer.search.rounding.theorem3_tables import propose_by_theorem3
from designer.spec.method_options import THEOREM3_NEEDS_DATA


def table_bounds(problem: Problem, law: Law, count: int) -> tuple[list[Matrix], TableProof]:
    """Up to `count` matrices `M_s` for s = h, 2h, …, and what `table_proof` needs to recheck them."""
    plant = problem.spec.plant
    if problem.spec.options.method_options.tables == "theorem3":
        if plant.record is None or plant.set.is_known:
            raise InputError(THEOREM3_NEEDS_DATA)
        try:
            return propose_by_theorem3(plant, law, count)
        except InputError:
            if law.h == (problem.spec.options.h or 1):
                raise
            raise VerificationError("the log cannot be lifted to that h") from None  # a search for h goes on
    bounds, multipliers = propose_by_recursion(problem.plants, law, count)
    return bounds, {"source": "recursion", "multipliers": multipliers.tolist()}
