"""What both nodes share where a design has a `Hold`: time in parts of a step, and the size of their rings."""

import ql_design as design
from ql_node_frames import PART_BITS

_COARSE = (design.STEP_US >> 18) + 1  # µs are divided by this first, so that the product stays a small integer
_STEP = design.STEP_US // _COARSE

# A message is given up after two windows: one to arrive, and one for the answer. A ring has room for all until then.
SLOTS = 2
while SLOTS < 2 * design.DELAY + 2:
    SLOTS *= 2


def parts(us: int) -> int:
    """That many µs, in parts of a step."""
    return (us // design.STEP_US << PART_BITS) + (us % design.STEP_US // _COARSE << PART_BITS) // _STEP
