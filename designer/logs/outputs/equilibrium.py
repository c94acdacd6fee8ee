"""Where the fitted equations are at rest."""

from collections.abc import Mapping, Sequence

import numpy as np

from designer.base.arrays import Vector
from designer.base.errors import InputError
from designer.logs.outputs.regions import Region


def equilibrium(regions: Sequence[Region], spread: Vector, fixed: Mapping[int, float]) -> tuple[Vector, Vector]:
    """The `[y, u]` at rest that has the fixed entries and is otherwise nearest zero, in units of each one's `spread`.

    With it comes a bound on how far one step from there moves each output, for every plant in the regions.
    An integrator rests anywhere, so its output stays near zero, and the input is the one that stops it.
    """
    p, point = len(regions), np.zeros(len(spread))
    lifts = [np.eye(len(spread))[[signal for signal, _ in region.orders.terms]] for region in regions]
    slopes = np.array([region.centre[:-1] @ lift for region, lift in zip(regions, lifts, strict=True)])
    slopes -= np.eye(p, len(spread))
    constants = np.array([region.centre[-1] for region in regions])
    point[list(fixed)] = list(fixed.values())
    free = [j for j in range(len(spread)) if j not in fixed]
    weights = 1 / (np.linalg.norm(slopes * spread, axis=1) + 1e-300)
    scaled = weights[:, None] * (slopes * spread)[:, free]
    point[free] = -spread[free] * np.linalg.lstsq(scaled, weights * (slopes @ point + constants), rcond=1e-9)[0]
    moves = np.abs(slopes @ point + constants)
    doubts = np.array(
        [np.linalg.norm(r.W @ np.append(lift @ point, 1)) for r, lift in zip(regions, lifts, strict=True)]
    )
    if fixed and (moves > doubts + 1e-9 * spread[:p]).any():
        raise InputError(
            f"No constant input holds `log.setpoint`: an output would move by {moves.max():.3g} a step. Name no more "
            "outputs than there are inputs, as in `setpoint = { name = 1.5 }`, and the rest will follow."
        )
    return point, moves + doubts
