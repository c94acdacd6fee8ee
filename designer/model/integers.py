"""The integers that the firmware computes with."""

import math
from dataclasses import asdict, dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from designer.base.arrays import Vector
from designer.base.document import Section
from designer.base.limits import MAX_TABLES

SMALL_INT = 2**30 - 1  # the largest integer that a 32-bit MicroPython holds without allocating
FRACTION_BITS = 15  # σ1, σ2, 1 - λ, 1/θ and β are numerators over 2**15
TABLE_ENTRY = 2**15 - 1
GAMMA = Fraction(1, 128)  # relative slack that absorbs the rounding of a squared norm


@dataclass(frozen=True)
class Channel:
    """A signal as counts of `2**exponent`, clamped to `offset ± limit`."""

    exponent: int
    offset: int
    limit: int


@dataclass(frozen=True)
class Integers:
    """With q the reading in counts from the offset, `z = L q >> L_shift` and `xᵀΩx = weight · |L q / 2**L_shift|²`."""

    states: tuple[Channel, ...]
    inputs: tuple[Channel, ...]
    K: list[list[int]]
    K_shifts: list[int]
    L: list[list[int]]
    L_shift: int
    weight: float
    sigma1: int
    sigma2: int
    keep: int  # 1 - λ
    inverse_theta: int
    floor: int
    eta_max: int
    # Section j bounds ρ from below, (j + 1) h steps after a transmission, by β|z|² + sleep_floor - |R q >> shift|².
    beta: int
    sleep_floor: int
    sleep_inverse_theta: int  # zero makes the self-trigger static
    tables: list[list[int]]  # each is its shift, then the upper triangle of R by rows

    @property
    def unit(self) -> float:
        """What one count of η or ρ is worth in V."""
        return self.weight * float(1 + GAMMA)

    @property
    def state_lsb(self) -> Vector:
        return np.ldexp(1.0, [channel.exponent for channel in self.states])

    @property
    def input_lsb(self) -> Vector:
        return np.ldexp(1.0, [channel.exponent for channel in self.inputs])

    def table_rows(self, table: list[int]) -> list[list[int]]:
        """A table's R as a full matrix."""
        n, entries = len(self.states), iter(table[1:])
        return [[next(entries) if j >= i else 0 for j in range(n)] for i in range(n)]

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {
            "states": [[channel.exponent, channel.offset, channel.limit] for channel in self.states],
            "inputs": [[channel.exponent, channel.offset, channel.limit] for channel in self.inputs],
        }

    @staticmethod
    def from_json(table: Section, n: int, m: int) -> "Integers":
        def channels(key: str, size: int) -> tuple[Channel, ...]:
            found = tuple(Channel(*row) for row in table.integers(key, (size, 3), -SMALL_INT, SMALL_INT))
            if any(abs(channel.exponent) > 400 or channel.limit < 1 for channel in found):
                table.fail(key, "rows of an exponent within ±400, an offset and a positive limit")
            return found

        def count(key: str) -> int:
            return table.integer(key, 0, SMALL_INT)

        tables = table.integers("tables", (None, 1 + n * (n + 1) // 2), -TABLE_ENTRY, TABLE_ENTRY)
        if len(tables) > MAX_TABLES or not all(0 <= row[0] <= 30 for row in tables):
            table.fail("tables", f"at most {MAX_TABLES} rows that start with a shift from 0 to 30")
        return Integers(
            states=channels("states", n),
            inputs=channels("inputs", m),
            K=table.integers("K", (m, n), -SMALL_INT, SMALL_INT),
            K_shifts=table.integers("K_shifts", (m,), 0, 30),
            L=table.integers("L", (n, n), -SMALL_INT, SMALL_INT),
            L_shift=table.integer("L_shift", 0, 30),
            weight=table.positive("weight"),
            sigma1=count("sigma1"),
            sigma2=count("sigma2"),
            keep=count("keep"),
            inverse_theta=count("inverse_theta"),
            floor=table.integer("floor", -SMALL_INT, SMALL_INT),
            eta_max=count("eta_max"),
            beta=count("beta"),
            sleep_floor=table.integer("sleep_floor", -SMALL_INT, SMALL_INT),
            sleep_inverse_theta=count("sleep_inverse_theta"),
            tables=tables,
        )


def event_slack(n: int, sigma1: float, sigma2: float) -> Fraction:
    """The most, in units of `weight`, by which flooring z can raise the event trigger's ρ beyond GAMMA's share."""
    return n * (1 + 1 / GAMMA + (Fraction(sigma1) + Fraction(sigma2)) * (1 / GAMMA - 1))


def sleep_slack(n: int, beta: int) -> Fraction:
    """The same for a table's bound on ρ."""
    return n * (1 + GAMMA) * (Fraction(beta, 2**FRACTION_BITS) * (1 + 1 / GAMMA) + 1 / GAMMA - 1)


def state_channel(size: float, point: float, exponent: int) -> Channel:
    return Channel(exponent, round(math.ldexp(point, -exponent)), math.ceil(math.ldexp(size, -exponent)))


def input_channel(size: float, point: float, exponent: int) -> Channel:
    """The limit is rounded inward, so that the input never exceeds its range."""
    channel = Channel(exponent, round(math.ldexp(point, -exponent)), 0)
    return replace(channel, limit=math.floor((Fraction(size) - offset_error(channel, point)) / lsb(channel)))


def exponent_for(size: float, bits: int) -> int:
    """The finest power of two with which ±size fits that many signed bits."""
    return math.ceil(math.log2(size)) - (bits - 1)


def lsb(channel: Channel) -> Fraction:
    return Fraction(2) ** channel.exponent


def offset_error(channel: Channel, operating_value: float) -> Fraction:
    return abs(channel.offset * lsb(channel) - Fraction(operating_value))
