"""The worst case: an ellipsoid that the true state enters and never leaves, whatever the bounded errors do.

With `W = zᵀPz + η` for the storage's own P, each period gives `W₊ ≤ aW + δ + Σ τ w²`. The readings' errors enter
through ρ alone, so they are not charged again at every step, as they are in the envelope of V.
"""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from flint import arb

from designer.base.arrays import Vector
from designer.model.design import Design
from designer.model.storage import Storage
from designer.trusted.proof import balls
from designer.trusted.proof.closed_loop import ClosedLoop
from designer.trusted.proof.dissipation import charge, dissipates
from designer.trusted.proof.error_bounds import sleep_errors, worst_errors
from designer.trusted.proof.region import largest_root, pin_rooms, rooms
from designer.trusted.proof.rounding import require


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    state: Vector  # how far it reaches along each of the plant's states
    free_level: (
        float  # nothing is clamped from any start with `W ≤ free_level`; zero if the ellipsoid is not that small
    )


def worst_case(design: Design, loop: ClosedLoop, scheme: str, storage: Storage) -> Ellipsoid:
    """It holds for as long as nothing is clamped."""
    by_instant = sleep_errors(design) if scheme == "sts" else [worst_errors(design)]
    require(1 - Fraction(design.lam) <= Fraction(storage.a) < 1, "η fades more slowly than the worst case assumes")
    dissipates(loop, storage, "the worst case", by_instant[0])
    a, added, level = arb(storage.a), arb(0), arb(0)
    for periods, errors in enumerate(by_instant, 1):  # the fixed point, if every wait lasted that many periods
        added = added * a + design.floor + charge(loop, storage, errors)
        level = max(level, (added / (1 - a**periods)).upper())
    Y = balls.inverse(balls.matrix(storage.P), "P is not positive definite")
    root = min(largest_root(loop, room, Y, by_instant[0])[0] for room in (rooms(design), pin_rooms(design)))
    # An actuator's model is only known to stay unclamped from within `V ≤ 1`.
    is_free = root > level.sqrt() and not (scheme == "sts" and design.hold_model is not None)
    state = np.array([balls.float_above((Y[i, i] * level).sqrt()) for i in range(design.n)])
    return Ellipsoid(state, float(root**2) * (1 - 1e-12) if is_free else 0.0)
