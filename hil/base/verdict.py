"""The result of one check on a run."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from designer.base.arrays import Vector
from hil.base.summary import Status, VerdictRecord


@dataclass(frozen=True)
class Verdict:
    name: str
    title: str
    status: Status
    detail: str

    def to_json(self) -> VerdictRecord:
        return {"name": self.name, "title": self.title, "status": self.status, "detail": self.detail}


class Tally:
    """Counts the instants that a check has seen, and keeps the first at which it failed."""

    def __init__(self, name: str, title: str, unit: str = "samples", unchecked: str = "No sample was taken.") -> None:
        self._name, self._title, self._unit, self._unchecked = name, title, unit, unchecked
        self.checked = 0
        self._failed = 0
        self._first: tuple[int, str] | None = None

    def require(self, steps: Vector, holds: Vector, explain: Callable[[int], str]) -> None:
        """`explain` takes the index of a row at which `holds` is false."""
        wrong = np.flatnonzero(~holds)
        self._failed += len(wrong)
        if len(wrong) and (self._first is None or steps[wrong[0]] < self._first[0]):
            self._first = int(steps[wrong[0]]), explain(wrong[0])

    def verdict(self) -> Verdict:
        if self._first:
            more = f" There are {self._failed - 1:,} more such faults." if self._failed > 1 else ""
            return Verdict(self._name, self._title, "failed", f"At step {self._first[0]}, {self._first[1]}.{more}")
        if not self.checked:
            return Verdict(self._name, self._title, "skipped", self._unchecked)
        return Verdict(self._name, self._title, "passed", f"It holds at all {self.checked:,} {self._unit}.")
