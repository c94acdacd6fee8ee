"""What every LMI shares: the solver, and the form of its constraints."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from designer.base.arrays import Matrix
from designer.model.plant_set import PlantSet

SOLVER_SETTINGS: dict[str, dict[str, Any]] = {
    "clarabel": {"solver": "CLARABEL", "max_threads": 1},
    "scs": {"solver": "SCS", "eps_abs": 1e-7, "eps_rel": 1e-7, "max_iters": 20_000},
}
# A design has a margin, and need not be optimal. SCS takes minutes to get from here to full accuracy at n = 12.
ROUGH_SETTINGS = SOLVER_SETTINGS | {"scs": {"solver": "SCS", "eps_abs": 1e-5, "eps_rel": 1e-5, "max_iters": 2500}}


def solve(program: cp.Problem, solver: str, *, rough: bool = False) -> bool:
    """Whether the solver returned numbers. They prove nothing until `verify` has checked them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            program.solve(**(ROUGH_SETTINGS if rough else SOLVER_SETTINGS)[solver])
        except cp.SolverError:
            return False
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # how Clarabel reports a numerical breakdown
                raise
            return False
    return all(variable.value is not None and np.isfinite(variable.value).all() for variable in program.variables())


def psd(blocks: list[list[Any]]) -> cp.Constraint:
    M = cp.bmat(blocks)
    return (M + M.T) / 2 >> 0


def balanced_factors(plants: PlantSet) -> tuple[Matrix, Matrix, float]:
    """`N / c`, `c W` and c, with equal norms, which puts the multipliers near 1."""
    N, W = plants.factors()
    c = float(np.sqrt(np.linalg.norm(N, 2) / np.linalg.norm(W, 2)))
    return N / c, W * c, c
