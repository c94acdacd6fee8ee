"""The state that turns one difference equation for each output into `x₊ = A x + B u(t - delay)`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from designer.base.arrays import Matrix, Vector

Term = tuple[int, int]  # a signal, as an index in `[y, u]`, and its age in steps


@dataclass(frozen=True)
class Realisation:
    """The state is y(t), the past outputs, and the inputs from before the dead time that they all share."""

    entries: tuple[Term, ...]  # of `[x, u]`
    outputs: int
    inputs: int
    delay: int

    @staticmethod
    def holding(terms: Iterable[Term], p: int, m: int) -> "Realisation":
        terms = set(terms)
        delay = min((age for signal, age in terms if signal >= p), default=0)
        oldest = [max((age for signal, age in terms if signal == j), default=0) for j in range(p + m)]
        past = [(j, age) for j in range(p + m) for age in range(1 + delay * (j >= p), oldest[j] + 1)]
        past.sort(key=lambda term: (term[0] >= p, term[1]))
        now = [(j, delay * (j >= p)) for j in range(p + m)]
        return Realisation((*now[:p], *past, *now[p:]), p, m, delay)

    @property
    def size(self) -> int:
        return len(self.entries) - self.inputs

    @property
    def signals(self) -> list[int]:
        return [signal for signal, _ in self.entries]

    def spread_out(self, terms: Sequence[Term], weights: Matrix) -> Matrix:
        """From a weight for each term along the last axis, to one for each entry of `[x, u]`."""
        return weights @ np.eye(len(self.entries))[[self.entries.index(term) for term in terms]]

    def matrix(self, equations: Iterable[tuple[Sequence[Term], Vector]]) -> Matrix:
        """`[A B]`, from the terms and the weights of each output."""
        newer = [self.entries.index((signal, age - 1)) for signal, age in self.entries[self.outputs : self.size]]
        return np.vstack([*(self.spread_out(*equation) for equation in equations), np.eye(len(self.entries))[newer]])

    def names(self, signals: Sequence[str]) -> list[str]:
        return [signals[signal] + (f"(t-{age})" if age else "") for signal, age in self.entries]

    def stacked(self, segment: Matrix) -> Matrix:
        """`[x, u]` at each row of `[y, u]` that has enough before it."""
        rows = np.arange(max(age for _, age in self.entries), len(segment))
        return np.column_stack([segment[rows - age, signal] for signal, age in self.entries])
