"""What surrounds the controller in operation: the actuator's limits, the setpoint and the noise."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from designer.base.arrays import Vector
from designer.base.document import Section


@dataclass(frozen=True, eq=False)
class Span:
    """Absolute limits, one pair a signal."""

    low: Vector
    high: Vector

    @property
    def middle(self) -> Vector:
        return (self.low + self.high) / 2

    def room(self, point: Vector) -> Vector:
        """How far each signal can go both ways from the point."""
        return np.minimum(point - self.low, self.high - point)

    def reach(self, point: Vector) -> Vector:
        """How far each signal can go one way or the other."""
        return np.maximum(point - self.low, self.high - point)

    def within(self, other: "Span") -> "Span":
        return Span(np.maximum(self.low, other.low), np.minimum(self.high, other.high))

    def to_json(self) -> dict[str, Any]:
        return {"min": self.low.tolist(), "max": self.high.tolist()}


@dataclass(frozen=True, eq=False)
class Setpoint:
    tracked: tuple[int, ...]  # which readings follow it
    span: Span  # what the design was made for; the firmware accepts any value that it can read
    initial: Vector

    def to_json(self) -> dict[str, Any]:
        return {"tracked": list(self.tracked), **self.span.to_json(), "initial": self.initial.tolist()}

    @staticmethod
    def from_json(table: Section, readings: int, m: int) -> "Setpoint":
        tracked = tuple(table.integers("tracked", (m,), 0, readings - 1))
        return Setpoint(tracked, read_span(table, m, empty=True), table.vector("initial", m))


@dataclass(frozen=True, eq=False)
class RandomNoise:
    """Standard deviations of errors that have no mean, and are independent of each other and of the past."""

    reading: Vector  # of each reading
    push: Vector  # of what is added to each state in a step

    def to_json(self) -> dict[str, Any]:
        return {"reading": self.reading.tolist(), "push": self.push.tolist()}

    @staticmethod
    def from_json(table: Section, readings: int, n: int) -> "RandomNoise":
        return RandomNoise(table.bounds("reading", readings), table.bounds("push", n))


def read_span(table: Section, size: int, *, empty: bool = False) -> Span:
    """The keys `min` and `max`. With `empty`, they may be equal."""
    span = Span(table.each("min", size), table.each("max", size))
    if (span.low > span.high if empty else span.low >= span.high).any():
        table.fail("max", f"{'at least' if empty else 'above'} `{table.prefix}min`")
    return span
