"""Whether the inputs of a log move enough, and on their own, for their effects to be found."""

from collections.abc import Sequence

import numpy as np

from designer.base.arrays import Matrix, Vector
from designer.base.errors import InputError
from designer.logs.identify.prediction_error import Orders, tabulate
from designer.logs.identify.study import LEAST_INDEPENDENCE
from designer.logs.identify.whitening import least_squares

MEMORY = 4  # past samples from which an input is predicted; enough for a PID with a filter
NONE_OF_ITS_OWN = 2e-4  # of an input's movement: the rounding of printed numbers
REDUCED = 0.2  # the other signals predict an input if they leave this share of what its own past leaves


def check_excitation(
    segments: Sequence[Matrix], names: Sequence[str], p: int, *, centred: bool
) -> tuple[Vector, list[str]]:
    """For each input, the share of its movement that the log's past does not predict; and any warnings.

    Raises `InputError` where a signal stands still, or an input only follows the other signals.
    """
    values = np.vstack(segments)
    moves = np.ptp(values, axis=0) > 0 if centred else np.abs(values).max(axis=0) > 0
    if not moves.all():
        step = moves[:p].all() and centred and values[0, p:].all()
        raise InputError(
            f"The log has too little excitation: nothing changes in {_listed(names, ~moves)}. Check the columns, or "
            "record again while each input switches at random between two levels."
            + ' If the log is one step from rest at zero, set `log.operating_point = "origin"`.'
            * bool(step)
        )
    shares, warnings = np.ones(len(names) - p), []
    for j in range(p, len(names)):
        alone, shares[j - p] = (_unpredicted(segments, j, others) for others in (range(0), range(len(names))))
        if shares[j - p] > min(REDUCED * alone, LEAST_INDEPENDENCE):
            continue
        if shares[j - p] < NONE_OF_ITS_OWN < alone:
            raise InputError(
                f"The log has too little excitation: `{names[j]}` only follows the other signals, so its effect cannot "
                "be told from theirs. Record again with a random signal of its own added to each input, or under "
                "feedback with a setpoint that changes."
            )
        warnings.append(
            f"Only {shares[j - p]:.2%} of the movement of `{names[j]}` is independent of the other signals, as under "
            "feedback, so its effect is poorly known. Record again with a larger random signal added to it."
        )
    return shares, warnings


def is_fed_back(segments: Sequence[Matrix], p: int) -> bool:
    """Whether the outputs help to predict an input, by BIC."""
    rows, width = sum(map(len, segments)), segments[0].shape[1]
    limit = np.exp(-p * (MEMORY + 1) * np.log(rows) / (2 * rows))
    return any(
        _unpredicted(segments, j, range(width)) < limit * _unpredicted(segments, j, range(p, width))
        for j in range(p, width)
    )


def _unpredicted(segments: Sequence[Matrix], j: int, others: Sequence[int]) -> float:
    """The share of input j that is left by its own past, and by the present and the past of the other columns."""
    width = segments[0].shape[1]
    if sum(max(len(rows) - MEMORY - 1, 0) for rows in segments) < 4 * MEMORY * width:
        return 1.0
    orders = Orders((0,) * width, (0,) * width, 0).using(j, range(MEMORY))
    for other in set(others) - {j}:
        orders = orders.using(other, range(-1, MEMORY))
    table, _ = tabulate(segments, j, orders, MEMORY)
    left = table[:, -1:] - table[:, :-1] @ least_squares(table[:, :-1], table[:, -1:])
    return float(left.std() / table[:, -1].std()) if np.ptp(table[:, -1]) else 1.0


def _listed(names: Sequence[str], chosen: Vector) -> str:
    return ", ".join(f"`{names[i]}`" for i in np.flatnonzero(chosen).tolist())
