"""The input of an experiment: a random signal on top of a constant or a gain, clamped to its bounds."""

from array import array

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

plan: "Any" = __import__("ql_design")


class Source:
    """Every HOLD steps, each input takes one of 2**BITS levels, from a shift register whose period is 2**30 - 1."""

    def __init__(self) -> None:
        self.u = array("i", plan.U_REST)
        self.base = array("i", plan.U_REST)
        self.signal = [0] * len(self.u)
        self.register = plan.SEED
        self.due = plan.SETTLE
        self.gain = plan.K and __import__("ql_collect_gain").Gain()

    def step(self, x: array) -> None:
        if self.gain:
            self.gain.step(x, self.u, self.base)
        for j in range(len(self.u)):
            if not self.due:
                level = 0
                for _ in range(plan.BITS):
                    bit = self.register & 1
                    self.register = self.register >> 1 ^ bit * 0x20000029
                    level = 2 * (level + bit) - 1
                self.signal[j] = level * plan.LEVEL[j]
            self.u[j] = min(max(self.base[j] + self.signal[j], plan.U_LOW[j]), plan.U_HIGH[j])
        self.due = (self.due or plan.HOLD) - 1
