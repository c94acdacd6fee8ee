"""`plant.num` and `plant.den`, as a state-space model that may have more states than it needs."""

from typing import Any

import numpy as np
import scipy.linalg

from designer.base.arrays import Matrix, Vector
from designer.base.document import LARGEST, Section
from designer.base.errors import InputError
from designer.base.limits import MAX_INPUTS, MAX_STATES

MAX_ORDER = 512  # of all entries together, before the states that they share are merged
FORMS = (
    "a list of coefficients, highest power first, like [4, 1], or for several inputs and outputs "
    "a list for each output that holds such a list for each input"
)

Ratio = tuple[Vector, Vector]  # a numerator and its denominator


def read_transfer_function(table: Section, continuous: bool) -> tuple[Matrix, Matrix, Matrix, Matrix, int]:
    """A, B, C, D, and the steps of dead time that a function of z has as poles at zero."""
    entries = _read_entries(table)
    live = {place: ratio for place, ratio in entries.items() if len(ratio[0])}
    if not live:
        raise InputError("`plant.num` is all zeros, so the input moves nothing. Correct it.")
    spare = min(min(len(den) - len(np.trim_zeros(den, "b")), len(den) - len(num) - 1) for num, den in live.values())
    steps = 0 if continuous else max(spare, 0)
    if sum(len(den) - 1 - steps for _, den in live.values()) > MAX_ORDER:
        raise InputError(f"`plant.den` has over {MAX_ORDER} poles, and a plant may have {MAX_STATES}. Reduce it.")
    p, m = (size + 1 for size in max(entries))
    blocks, D = [], np.zeros((p, m))
    for (i, j), (num, den) in live.items():
        A, c, D[i, j] = _companion(num, den[: len(den) - steps])
        blocks.append((A, np.outer(np.eye(len(A), 1), np.eye(m)[j]), np.outer(np.eye(p)[i], c)))
    As, Bs, Cs = zip(*blocks, strict=True)
    return scipy.linalg.block_diag(*As), np.vstack(Bs), np.hstack(Cs), D, steps


def _companion(num: Vector, den: Vector) -> tuple[Matrix, Vector, float]:
    """A, the row C and D of one entry, whose input drives its first state."""
    with np.errstate(all="ignore"):
        num, den = np.pad(num, (len(den) - len(num), 0)) / den[0], den / den[0]
    if not (np.abs([num, den]) <= LARGEST).all():
        raise InputError("The first coefficient of `plant.den` is almost zero beside the others. Leave it out.")
    A = np.eye(len(den) - 1, k=-1)
    A[:1] = -den[1:]
    return A, num[1:] - num[0] * den[1:], float(num[0])


def _read_entries(table: Section) -> dict[tuple[int, int], Ratio]:
    """Each ratio by its output and input. One denominator serves for all."""
    nums, dens = _polynomials(table, "num"), _polynomials(table, "den")
    if len(dens) == 1:
        dens = dict.fromkeys(nums, dens[0, 0])
    if dens.keys() != nums.keys():
        table.fail("den", "one list of coefficients, or one for each of those in `plant.num`")
    for (i, j), num in nums.items():
        where = f" from input {j + 1} to output {i + 1}" * (len(nums) > 1)
        if not len(dens[i, j]):
            raise InputError(f"`plant.den`{where} is zero. Correct it.")
        if len(num) > len(dens[i, j]):
            raise InputError(
                f"The transfer function{where} is improper: `plant.num` has degree {len(num) - 1}, and `plant.den` "
                f"only {len(dens[i, j]) - 1}. Check that they are not swapped, or add the lag that was left out."
            )
    return {place: (num, dens[place]) for place, num in nums.items()}


def _polynomials(table: Section, key: str) -> dict[tuple[int, int], Vector]:
    """Coefficients without leading zeros. A list of plain lists has one for each output of a single input."""
    value = table.raw(key)
    rows = [row if _is_nested(row) else [row] for row in (value if _is_nested(value) else [value])]
    if len({len(row) for row in rows}) > 1:
        table.fail(key, FORMS)
    if len(rows) > MAX_STATES or len(rows[0]) > MAX_INPUTS:
        table.fail(key, f"for at most {MAX_STATES} outputs and {MAX_INPUTS} inputs")
    found = {}
    for i, row in enumerate(rows):
        for j, entry in enumerate(row):
            if entry is None or _is_nested(entry) or (_is_list(entry) and not len(entry)):
                table.fail(key, FORMS)
            found[i, j] = np.trim_zeros(Section({key: entry}, "plant").vector(key), "f")
    return found


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _is_nested(value: Any) -> bool:
    return _is_list(value) and any(map(_is_list, value))
