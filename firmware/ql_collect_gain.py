"""A design's integer gain, applied every H steps to an experiment's finer counts."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from typing import Any

plan: "Any" = __import__("ql_design")


class Gain:
    def __init__(self) -> None:
        self.x = [0] * len(plan.STATES)
        self.due = plan.LAGS

    def step(self, y: "array", u: "array", base: "array") -> None:
        """`u` is what was applied last, signal and all, since that is the plant's past input."""
        x, i = self.x, len(self.x)
        while i:
            i -= 1
            origin = plan.STATES[i][0]
            x[i] = y[i] if i < len(y) else x[origin] if origin >= 0 else u[~origin]
        for j in range(0 if self.due else len(u)):
            total = 0
            for i in range(len(x)):
                _, finer, offset, limit = plan.STATES[i]
                total += plan.K[j][i] * min(max((x[i] + (1 << finer >> 1) >> finer) - offset, -limit), limit)
            shift, finer, offset, limit = plan.INPUTS[j]
            base[j] = min(max(total + (1 << shift >> 1) >> shift, -limit), limit) + offset << finer
        self.due = (self.due or plan.H) - 1
