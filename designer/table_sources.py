"""Lower bounds on ρ for the self-trigger's tables, by the spec's method."""

from typing import Any

from designer import recursion
from designer.arrays import Matrix
from designer.law import Law
from designer.problem import Problem


def table_bounds(problem: Problem, law: Law, count: int) -> tuple[list[Matrix], dict[str, Any]]:
    """Up to `count` matrices `M_s` for s = h, 2h, …, and what `table_proof` needs to recheck them."""
    bounds, multipliers = recursion.rho_bounds(problem.plants, law, count)
    return bounds, {"source": "recursion", "multipliers": multipliers.tolist()}
