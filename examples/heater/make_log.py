"""Simulates a heater, and writes its log.csv. A real rig's log would come from `quietloop collect`.

The sensor lags the heater, is a little noisy, and is read by a coarse ADC.
"""

from pathlib import Path

import numpy as np

DT = 2.0  # seconds
NOISE, ADC_STEP = 0.05, 0.32  # °C


def heater(t: float, x: np.ndarray, u: np.ndarray) -> np.ndarray:
    """How fast the sensor and the heater warm up, in °C a second, at a power in % and in a room of 22 °C."""
    sensor, element = x
    return np.array([(element - sensor) / 130, (0.65 * u[0] + 22 - element) / 22])


def log(rows: int = 900, seed: int = 0) -> str:
    """The power switches between 10% and 70%, about every 80 s."""
    rng, x, power = np.random.default_rng(seed), np.array([48.0, 48.0]), np.array([70.0])
    lines = ["time (s),power (%),temperature (°C)"]
    for row in range(rows):
        if rng.random() < DT / 80:
            power = 80 - power
        reading = round((x[0] + NOISE * rng.normal()) / ADC_STEP) * ADC_STEP
        lines.append(f"{row * DT:g},{power[0]:g},{reading:.2f}")
        for _ in range(20):
            x = x + DT / 20 * heater(row * DT, x, power)
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("log.csv").write_text(log(), encoding="utf-8", newline="")
