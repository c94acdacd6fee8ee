"""Rows of a matrix times counts, as lines of a kernel."""

from collections.abc import Sequence

from designer.trusted.kernels.dialects import Body
from designer.trusted.kernels.terms import Term, dot, term

LONGEST_LINE = 24  # products; compilers limit how deeply an expression may nest


def rounded(body: Body, values: Sequence[Term], row: Sequence[int], shift: int) -> Term:
    """`row · values / 2**shift`, to the nearest count."""
    return _sum(body, values, row) + (1 << shift >> 1) >> shift


def carried(body: Body, values: Sequence[Term], row: Sequence[int], shift: int, remainder: int) -> Term:
    """The same rounded down, with the remainder kept in that word of the state for the next time.

    So steps of far less than a count add up, and the sum of all results never lags the exact one by a whole count.
    """
    if not any(row):
        return term(0)
    mask = (1 << shift) - 1
    total = body.let("t0", _sum(body, values, row) + body.recall(remainder, 0, mask))
    body.store("s", remainder, total.low_bits(shift))
    return total >> shift


def _sum(body: Body, values: Sequence[Term], row: Sequence[int]) -> Term:
    total = dot(values[:LONGEST_LINE], row[:LONGEST_LINE])
    for start in range(LONGEST_LINE, len(row), LONGEST_LINE):
        total = body.let("t0", total) + dot(values[start : start + LONGEST_LINE], row[start : start + LONGEST_LINE])
    return total
