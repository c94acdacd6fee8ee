"""The model that the actuator runs while the self-trigger sleeps, which the tables have to foresee."""

import numpy as np
from flint import arb, arb_mat

from designer.model.design import Design
from designer.trusted.proof import balls
from designer.trusted.proof.rounding import require


def model_step(design: Design) -> arb_mat | None:
    """M, with `ŝ₊ = M ŝ` but for rounding. None for a zero hold."""
    if design.hold_model is None:
        return None
    n = design.n
    return balls.identity(n) + balls.matrix(design.hold_model) * balls.matrix(np.vstack([np.eye(n), design.K]))


def model_push(design: Design) -> list[arb]:
    """A bound on what the rounding of the actuator's model adds to each state in a step of a sleep, from `V ≤ 1`.

    With its remainders, ŝ moves by M and an error of at most e in the norm of P. If M shrinks that norm by enough,
    nothing is clamped, and ŝ stays within `e / (1 - shrink)` of where M alone would take it.
    """
    M, n, plants = model_step(design), design.n, design.plant.set
    if M is None or design.hold_model is None or not design.integers.tables:
        return [arb(0)] * n
    P, K, B = balls.matrix(design.P), balls.matrix(design.K), balls.matrix(design.hold_model[:, n:])
    of_state, of_input = (
        [*map(arb, (size / 2).tolist())] for size in (design.integers.state_lsb, design.integers.input_lsb)
    )
    change, after = M - balls.identity(n), M.transpose() * P * M
    step_error = balls.box_norm(change.transpose() * P * change, of_state) + balls.box_norm(
        B.transpose() * P * B, of_input
    )
    count = balls.box_norm(P, of_state)
    shrink = np.sqrt(np.abs(np.linalg.eigvals(np.linalg.solve(design.P, np.array(after.tolist(), dtype=float)))).max())
    shrink = arb(float(shrink + 1e-3 * abs(1 - shrink)))
    failure = "the actuator's model may leave the region while the self-trigger sleeps"
    balls.require_positive_definite(P * shrink**2 - after, failure)
    require(shrink + step_error + count < 1, failure)
    spread = K * balls.inverse(P, "P is not positive definite") * K.transpose()
    off = [spread[j, j].sqrt() * (step_error / (1 - shrink) + count) + of_input[j] for j in range(design.m)]
    reach = balls.inverse(balls.matrix(plants.Q), "the plant set is unbounded")
    doubt = balls.box_norm(reach, [arb(0)] * n + off)
    known = [sum(abs(arb(entry)) * size for entry, size in zip(row, off, strict=True)) for row in plants.B.tolist()]
    return [known[i] + arb(plants.R[i, i]).sqrt() * doubt for i in range(n)]
