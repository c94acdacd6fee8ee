"""The baseline for a design that tracks: a PID loop for each input, which may send only when its output has moved."""

from dataclasses import dataclass

import numpy as np

from designer.base.arrays import Matrix, Vector
from designer.base.document import Section
from designer.model.operation import Span
from designer.model.records import PidRecord


@dataclass(frozen=True, eq=False)
class PidSettings:
    """The fields of `PidRecord`. The last axis of each array is the input, and any before it try several at once."""

    loops: tuple[int, ...]
    gain: Vector
    integral_time: Vector
    derivative_time: Vector
    derivative_lag: Vector
    delta: Vector
    average: Vector

    def to_json(self) -> PidRecord:
        return {
            "loops": list(self.loops),
            "gain": self.gain.ravel().tolist(),
            "integral_time": self.integral_time.ravel().tolist(),
            "derivative_time": self.derivative_time.ravel().tolist(),
            "derivative_lag": self.derivative_lag.ravel().tolist(),
            "delta": self.delta.ravel().tolist(),
            "average": self.average.item(),
        }

    @staticmethod
    def from_json(record: PidRecord, m: int) -> "PidSettings":
        table = Section(record, "search.pid")
        return PidSettings(
            loops=tuple(table.integers("loops", (m,), 0, m - 1)),
            gain=table.vector("gain", m),
            integral_time=table.bounds("integral_time", m, positive=True),
            derivative_time=table.bounds("derivative_time", m),
            derivative_lag=table.bounds("derivative_lag", m),
            delta=table.bounds("delta", m),
            average=np.array(table.number("average", 1)),
        )

    def response(self, z: Vector) -> Matrix:
        """From each loop's reading to minus its input, at each z. It leaves out `delta` and `average`."""
        z = z[:, None]
        rate = (z - 1) / (z * (self.derivative_lag + 1) - self.derivative_lag)
        return self.gain * (1 + 1 / (self.integral_time * (z - 1)) + self.derivative_time * rate)


class Pid:
    """The derivative is filtered, and acts on the reading alone. The integral stops while it would wind up.

    `start` is the input that holds the plant where it begins. It and `limits` are both absolute, or both are not.
    """

    def __init__(self, settings: PidSettings, limits: Span, start: Vector) -> None:
        self.settings, self.limits = settings, limits
        self.integral = np.clip(start, limits.low, limits.high)
        self.held = np.full(np.shape(start), np.inf)
        self.smoothed: tuple[Vector, Vector] | None = None

    def step(self, readings: Vector, setpoint: Vector) -> tuple[Vector, Vector]:
        """From the tracked readings and their setpoint: the input that the actuator has, and whether it was sent."""
        settings, loops = self.settings, list(self.settings.loops)
        reading = readings[..., loops]
        y, lagging = self.smoothed or (reading, reading)
        y = y + (reading - y) / settings.average
        rate = (y - lagging) / (settings.derivative_lag + 1)
        self.smoothed = y, lagging + rate
        proportional = settings.gain * (setpoint[..., loops] - y)
        wanted = proportional - settings.gain * settings.derivative_time * rate + self.integral
        u = np.minimum(np.maximum(wanted, self.limits.low), self.limits.high)
        self.integral = self.integral + ((wanted - u) * proportional <= 0) * proportional / settings.integral_time
        sent = (np.abs(u - self.held) >= settings.delta).any(axis=-1)
        self.held = np.where(sent[..., None], u, self.held)
        return self.held, sent
