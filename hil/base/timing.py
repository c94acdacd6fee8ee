"""How long things took in a run."""

from hil.base.streaming import Distribution
from hil.base.summary import TimingRecord

LISTED_MISSES = 100


class Timing:
    """All in µs, but for the `cycles` of each step, which only a simulated processor counts."""

    def __init__(self) -> None:
        self.step = Distribution()
        self.cycles = Distribution()
        self.round_trip = Distribution()
        self.jitter = Distribution()
        self.lateness = Distribution()
        self.deadlines = 0
        self.missed_steps: list[int] = []

    def deadline(self, step: int, late_s: float, *, missed: bool) -> None:
        """Records whether the sample due at that step was answered within it."""
        self.deadlines += 1
        if missed:
            self.lateness.add_one(max(late_s, 0.0) * 1e6)
            self.missed_steps += [step] * (len(self.missed_steps) < LISTED_MISSES)

    def to_json(self) -> TimingRecord:
        record: TimingRecord = {
            "step_us": self.step.to_json(),
            "round_trip_us": self.round_trip.to_json(),
            "jitter_us": self.jitter.to_json(),
            "lateness_us": self.lateness.to_json(),
            "deadlines": self.deadlines,
            "missed_steps": self.missed_steps,
        }
        if cycles := self.cycles.to_json():
            record["cycles"] = cycles
        return record
