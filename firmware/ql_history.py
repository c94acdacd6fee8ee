"""Past readings and inputs as extra states, for a rig that does not measure its whole state."""

from array import array

import ql_design as design
from ql_state import WAIT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable


class History:
    """Wraps a kernel. It also samples at each of the LAGS steps before the kernel is due, and at start-up."""

    def __init__(self, kernel: "Callable[[array, array, array], int]") -> None:
        self.kernel = kernel
        self.x = array("i", [0] * design.N)
        self.due = design.LAGS
        self.period = design.H

    def step(self, y: array, u: array, s: array) -> int:
        x, p, m = self.x, len(y), len(u)
        first_input = p * (design.LAGS + 1)
        i = len(x)
        while i:
            i -= 1
            if i >= first_input:
                x[i] = x[i - m] if i >= first_input + m else u[i - first_input]
            else:
                x[i] = x[i - p] if i >= p else y[i]
        sent = 0
        if not self.due:
            s[WAIT] = self.period
            sent = self.kernel(x, u, s)
            self.due = s[WAIT]
        s[WAIT] = max(self.due - design.LAGS, 1)
        self.due -= s[WAIT]
        return sent
