"""Writes log.csv beside this file. The motor is simulated: no real rig was recorded."""

from pathlib import Path

import numpy as np

DT, TIME_CONSTANT, RPM_PER_VOLT, FRICTION_VOLTS = 0.02, 0.25, 300.0, 0.8
LOAD_RPM = 3.0  # the most that the load changes the speed in a step

rng = np.random.default_rng(1)
pole, speed = np.exp(-DT / TIME_CONSTANT), 1500.0
lines = ["# Simulated DC motor", "Time (ms),Voltage (V),Speed (rpm)"]
for step, volts in enumerate(rng.choice([4.0, 8.0], 80).repeat(5)):
    lines.append(f"{round(1000 * DT * step)},{volts:.1f},{speed:.1f}")
    speed = pole * speed + (1 - pole) * RPM_PER_VOLT * (volts - FRICTION_VOLTS) + rng.uniform(-LOAD_RPM, LOAD_RPM)
Path(__file__).with_name("log.csv").write_text("\n".join(lines) + "\n", newline="\n")
