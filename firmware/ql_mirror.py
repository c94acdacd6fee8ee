"""The message for an actuator that runs a model: the state from which that model starts again."""

from array import array

import ql_design as design

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable


class Mirror:
    """Wraps a kernel, and copies the message out of its state at each transmission."""

    def __init__(self, kernel: "Callable[[array, array, array], int]") -> None:
        self.kernel = kernel
        self.message = array("i", [0] * design.MESSAGE_WORDS)

    def step(self, x: array, u: array, s: array) -> int:
        if not self.kernel(x, u, s):
            return 0
        for i in range(design.MESSAGE_WORDS):
            self.message[i] = s[design.MODEL + i]
        return 1
