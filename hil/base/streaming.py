"""Summaries of a stream that take the same memory however long it is."""

from collections import Counter

import numpy as np

from designer.base.arrays import Matrix, Vector
from hil.base.summary import Spread

OVERVIEW_POINTS = 2000


class Distribution:
    """Counts whole numbers. Above 1,000 they are cut to three digits, except for the largest."""

    def __init__(self) -> None:
        self.counts: Counter[int] = Counter()
        self._worst = 0

    def add(self, values: Vector) -> None:
        distinct, counts = np.unique(values, return_counts=True)
        for value, count in zip(distinct.tolist(), counts.tolist(), strict=True):
            self.add_one(value, count)

    def add_one(self, value: float, count: int = 1) -> None:
        whole = max(round(value), 0)
        self._worst = max(self._worst, whole)
        self.counts[whole - whole % 10 ** max(len(str(whole)) - 3, 0)] += count

    def to_json(self) -> Spread | None:
        if not self.counts:
            return None
        values = sorted(self.counts)
        below = np.cumsum([self.counts[value] for value in values])
        median, p99 = (values[np.searchsorted(below, share * below[-1])] for share in (0.5, 0.99))
        return {"median": median, "p99": p99, "worst": self._worst}


class Overview:
    """The least and the greatest of each column over runs of `stride` steps, so that a plot loses no peak."""

    def __init__(self) -> None:
        self.stride = 1
        self.step: Vector = np.zeros(0, dtype=int)
        self._names: list[str] = []
        self._low: Matrix = np.zeros(0)
        self._high: Matrix = np.zeros(0)

    def add(self, step: Vector, columns: dict[str, Vector]) -> None:
        self._names, rows = list(columns), np.column_stack(list(columns.values())).astype(float)
        low, high = (np.concatenate([kept.reshape(-1, len(columns)), rows]) for kept in (self._low, self._high))
        step = np.concatenate([self.step, step])
        while step[-1] // self.stride >= OVERVIEW_POINTS:
            self.stride *= 2
        starts = np.flatnonzero(step % self.stride == 0)
        self.step, self._low, self._high = step[starts], np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)

    def low(self, name: str) -> Vector:
        return self._low[:, self._names.index(name)]

    def high(self, name: str) -> Vector:
        return self._high[:, self._names.index(name)]
