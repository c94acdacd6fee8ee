"""Rigs of other kinds than those of rigs.py, which show whether the designer's defaults are general.

Each PID follows Skogestad's SIMC rules, or pole placement where those do not apply.
"""

import numpy as np
from rigs import Rig

MORE_RIGS = (
    # rad from volts: an inverted pendulum, logged under feedback.
    Rig("pendulum", 0.01, lambda x, u: [x[1], 20 * np.sin(x[0]) - x[1] + 15 * u], (0, 0), 0, (-4, 4),
        1, 15, 1500, (0.2, -0.2), 0.4, 400, (11.1, 0.49, 0.12), count=0.0015, log_under_pid=True),
    # °C from a cooling valve: a reaction that runs away, logged under feedback.
    Rig("reactor", 1.0, lambda x, u: [0.05 * (x[0] - 80) - 0.04 * (x[1] - 50), (u - x[1]) / 3], (80, 50), 50, (0, 100),
        12, 15, 1000, (84, 76), 6, 400, (-4.5, 32, 2), noise=0.05, log_under_pid=True),
    # mm from volts: a mass on a spring that rings for many periods.
    Rig("spring", 0.02, lambda x, u: [x[1], 50 * u - 64 * x[0] - x[1]], (0, 0), 0, (-10, 10),
        1, 12, 1000, (2, -2), 1.5, 400, (1.79, 0.175, 0.2), noise=0.01),
    # °C from a compressor's duty: more input makes it colder.
    Rig("cooler", 1.0, lambda x, u: [(x[1] - x[0]) / 15, (30 - 0.25 * u - x[1]) / 60], (17.5, 17.5), 50, (0, 100),
        25, 40, 900, (14, 20), 10, 600, (-13.5, 67.5, 0), noise=0.03, count=0.0625, delay=2),
    # kg/min from a feeder: a lag of 5 s behind a dead time of 25 s.
    Rig("conveyor", 1.0, lambda x, u: [(0.8 * u - x[0]) / 5], (40,), 50, (0, 100),
        15, 20, 900, (50, 30), -8, 600, (0.123, 5, 0), noise=0.3, delay=25),
    # l/min from a valve: fast beside the step, with a very noisy meter.
    Rig("flow", 0.1, lambda x, u: [(60 * np.sin(u / 100) - x[0]) / 0.4], (28.766,), 50, (0, 100),
        15, 8, 800, (36, 21), -8, 300, (1.26, 0.4, 0), noise=0.5),
    # A level that first moves the wrong way.
    Rig("boiler", 1.0, lambda x, u: [(x[1] - 0.4 * (u - x[1]) - x[0]) / 5, (u - x[1]) / 10], (50, 50), 50, (0, 100),
        12, 20, 800, (60, 40), 8, 400, (0.9, 12.5, 0), noise=0.1),
    # cm from a pump: a tank with no outflow of its own, behind a pipe.
    Rig("sump", 1.0, lambda x, u: [0.01 * (u - 40)], (50,), 40, (0, 100),
        20, 15, 800, (56, 44), 8, 500, (11, 36, 0), noise=0.1, delay=4),
)  # fmt: skip
