"""Parts of a design that the public API gives as dictionaries."""

from typing import TypedDict


class TableProof(TypedDict, total=False):
    """What rechecks the self-trigger's tables. Its `source` is "recursion" or "theorem3"."""

    source: str
    multipliers: list[float]  # of the recursion
    # The rest is for Theorem 3: see `LiftedData`.
    gamma: list[float]
    span: int
    energy_multiplier: float
    lengths: list[int]
    rows: list[list[float]]


class Measured(TypedDict):
    transmissions: float
    cost_ratio: float | None  # None if it diverged


class MeasuredPeriodic(Measured):
    period: int


class SearchRecord(TypedDict, total=False):
    """What tuning measured. It is empty for a design that was not tuned, and is no part of the certificate."""

    cost_ratio: float
    scheme: str
    candidates: int
    steps: int
    seeds: list[int]
    ets: Measured
    sts: Measured
    periodic: MeasuredPeriodic
    periodic_front: list[list[float]]  # points of transmissions and cost ratio
    front: dict[str, list[list[float]]]  # the same, by scheme
