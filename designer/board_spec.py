"""The `[board]` table: how the firmware meets the rig. It is stored in the design under the same key."""

from typing import Any

from designer.fields import Table
from designer.plant import Plant


def read_board(document: Table, plant: Plant) -> dict[str, Any]:
    """The checked table, ready for JSON. `safe_input` is absolute, and is applied while no controller runs."""
    board = document.table("board", ("safe_input",))
    return {"safe_input": board.vector("safe_input", plant.set.m).tolist()} if "safe_input" in board else {}
