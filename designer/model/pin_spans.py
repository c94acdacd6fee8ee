"""What the pins of a `[board]` table can read and drive, in the plant's units."""

import numpy as np

from designer.model.board import Board, Wire, actuators, sensors
from designer.model.operation import Span


def reading_span(board: Board) -> Span | None:
    """None without pins. A channel with no limit of its own has infinite ends."""
    return _span(sensors(board))


def input_span(board: Board) -> Span | None:
    return _span(actuators(board))


def _span(wires: list[Wire]) -> Span | None:
    return Span(*np.array([wire.span for wire in wires], dtype=float).T) if wires else None
