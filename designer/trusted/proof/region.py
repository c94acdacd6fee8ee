"""How far the loop can move before the firmware clamps anything, or a pin runs out."""

import numpy as np
from flint import arb, arb_mat

from designer.base.arrays import Matrix, Vector
from designer.model.counts import count_sizes
from designer.model.design import Design
from designer.model.filter import Filter
from designer.model.pin_spans import input_span, reading_span
from designer.model.plant import Plant
from designer.model.steady_state import steady_state
from designer.trusted.proof import balls
from designer.trusted.proof.closed_loop import ClosedLoop
from designer.trusted.proof.dissipation import PUSH, Bounded


def rooms(design: Design) -> dict[str, Vector]:
    """For each name in `ClosedLoop.clamped`, how far its signals can go both ways from rest.

    With a load estimate, rest is where the operating point's input holds the plant, at any setpoint of the span.
    """
    integers, filter_ = design.integers, design.integers.filter
    readings = np.array([channel.limit for channel in integers.readings]) * integers.reading_lsb
    inputs = np.array([min(-low, high) for low, high in integers.input_ends]) * integers.input_lsb
    room = {"a reading": readings - _setpoint_reach(design), "an input": inputs}
    if filter_:
        own = np.array([channel.limit for channel in filter_.states]) * count_sizes(filter_.states)
        room["an estimate"] = np.array([channel.limit for channel in integers.states]) * integers.state_lsb
        room["an innovation"] = np.array(filter_.innovation_limits) * integers.reading_lsb
        room |= {"the filter": own, "a prediction": own[: len(integers.states)]}
    return room


def pin_rooms(design: Design) -> dict[str, Vector]:
    """The same for what the pins can read and drive."""
    plant, room = design.plant, {}
    if span := reading_span(design.board):
        room["a reading"] = span.room(plant.x_op[: plant.outputs]) - _setpoint_reach(design)[: plant.outputs]
    if span := input_span(design.board):
        room["an input"] = span.room(plant.u_op)
    return room


def _setpoint_reach(design: Design) -> Vector:
    reach = np.zeros(len(design.integers.readings))
    if design.setpoint:
        tracked = list(design.setpoint.tracked)
        reach[tracked] = design.setpoint.span.reach(design.plant.x_op[tracked])
    return reach


def largest_root(loop: ClosedLoop, room: dict[str, Vector], Y: arb_mat, errors: list[Bounded]) -> tuple[arb, str]:
    """A lower bound on the largest r for which `zᵀY⁻¹z ≤ r²` keeps every signal in its room, and the first to leave."""
    found = [(arb("1e150"), "nothing")]
    for name, sizes in room.items():
        rows = loop.clamped[name]
        on_state = balls.matrix(rows[:, loop.columns["z"]])
        spread = on_state * Y * on_state.transpose()
        for i, size in enumerate(sizes.tolist()):
            left = arb(min(size, 1e150)) - sum((_share(loop, rows[i], error) for error in errors), arb(0))
            found.append(((left / (spread[i, i].abs_upper().sqrt() + arb("1e-200"))).lower(), name))
    return min(found, key=lambda pair: float(pair[0]))


def _share(loop: ClosedLoop, row: Vector, error: Bounded) -> arb:
    """The most that an error can add to a signal."""
    if error.kind == PUSH:
        return arb(0)
    gains = balls.matrix([[row[loop.columns[error.kind][i]] for i in error.entries]])
    if error.metric is None:
        return abs(gains[0, 0]) * error.size
    inverse = balls.inverse(balls.matrix(error.metric), "P is not positive definite")
    return (gains * inverse * gains.transpose())[0, 0].abs_upper().sqrt() * error.size


def start_from_rest(design: Design, P: Matrix, level: float) -> Vector:
    """How far each reading alone can start from rest with `zᵀPz ≤ level`, on the centre of the plant set.

    For a tracked reading that is the largest step of its setpoint. It is zero for the other readings of such a design.
    """
    starts = starts_from_rest(design.plant, design.filter, design.delay)
    sizes = np.einsum("ik,ij,jk->k", starts, P, starts)
    return np.sqrt(level / np.where(sizes > 0, sizes, np.inf)) * (1 - 1e-9)


def starts_from_rest(plant: Plant, filter_: Filter | None, delay: int) -> Matrix:
    """For each reading, z when that reading is 1 from its goal."""
    m, p = plant.set.m, plant.outputs
    starts = np.column_stack([plant.layout.steady(reading) for reading in np.eye(p)])
    if filter_ is None:
        return starts
    rest = steady_state(plant.set.A, plant.set.B, filter_.tracked) if filter_.tracked else None
    if rest is None:
        return np.vstack([starts, filter_.start, np.zeros((m * delay, p))])
    X, U = rest  # the filter was at rest too, and the setpoint has just moved by -1
    was = np.vstack([np.zeros((filter_.states, m)), U, np.delete(X[:p], list(filter_.tracked), axis=0)])
    return np.vstack([X, was - filter_.move, *[U] * delay]) @ np.eye(p)[list(filter_.tracked)]
