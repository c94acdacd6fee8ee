"""Matrices of balls: intervals that are sure to contain the exact result, however they were rounded."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb, arb_mat, ctx

from designer.base.errors import VerificationError


@contextmanager
def precision(steps: int) -> Iterator[None]:
    """Enough bits for a recursion of that many steps. Too few could reject a design, but never accept one."""
    before, ctx.prec = ctx.prec, 320 + 12 * min(steps, 1024)
    try:
        yield
    finally:
        ctx.prec = before


def ball(value: Fraction) -> arb:
    return arb(value.numerator) / arb(value.denominator)


def matrix(values: Any) -> arb_mat:
    """Exactly the given floats or integers."""
    return arb_mat(np.asarray(values).tolist())


def array(values: Any) -> Any:
    """The same as a numpy array of balls, which can be sliced and stacked."""
    return np.vectorize(arb, otypes=[object])(np.asarray(values, dtype=float))


def part(M: arb_mat, rows: Sequence[int], columns: Sequence[int]) -> arb_mat:
    return arb_mat(len(rows), len(columns), [M[i, j] for i in rows for j in columns])


def diagonal(blocks: Sequence[arb_mat]) -> arb_mat:
    result, at = arb_mat(*[sum(M.nrows() for M in blocks)] * 2), 0
    for M in blocks:
        for i, j in np.ndindex(M.nrows(), M.nrows()):
            result[at + i, at + j] = M[i, j]
        at += M.nrows()
    return result


def identity(n: int) -> arb_mat:
    return matrix(np.eye(n))


def block(rows: Sequence[Sequence[arb_mat]]) -> arb_mat:
    return arb_mat(
        [
            [cell for line in lines for cell in line]
            for row in rows
            for lines in zip(*(M.tolist() for M in row), strict=True)
        ]
    )


def cholesky(M: arb_mat) -> arb_mat | None:
    """The lower factor of M's symmetric part, or None unless that is proved positive definite."""
    n, S = M.nrows(), ((M + M.transpose()) / 2).tolist()
    F = [[arb(0)] * n for _ in range(n)]
    for i in range(n):
        for j in range(i + 1):
            rest = S[i][j] - sum((F[i][k] * F[j][k] for k in range(j)), arb(0))
            if i == j and not rest > 0:
                return None
            F[i][j] = rest.sqrt() if i == j else rest / F[j][j]
    return arb_mat(F)


def require_positive_definite(M: arb_mat, failure: str) -> arb_mat:
    factor = cholesky(M)
    if factor is None:
        raise VerificationError(failure)
    return factor


def inverse(M: arb_mat, failure: str) -> arb_mat:
    """The inverse of a matrix that must be positive definite."""
    require_positive_definite(M, failure)
    result = M.solve(identity(M.nrows()), nonstop=True)
    if not all(entry.is_finite() for entry in result.entries()):
        raise VerificationError(failure)
    return result


def box_norm(G: arb_mat, box: Sequence[arb]) -> arb:
    """An upper bound on `√(vᵀ G v)` over `|v_i| ≤ box_i`. Entries of v past the box's length are zero."""
    used = [(i, size) for i, size in enumerate(box) if not size.is_zero()]
    return sum((abs(G[i, j]) * p * q for i, p in used for j, q in used), arb(0)).upper().sqrt()


def float_above(value: arb) -> float:
    return 0.0 if value.is_zero() else float(np.nextafter(float(value.upper()), np.inf))
