"""Specs from the paper's example, for the tests of its theorems."""

import numpy as np

from designer import paper_example
from designer.model.plant_set import discretise
from helpers.common import PAPER_PLANT

GAIN = [[-3.75, -11.5]]
TRIGGER = {"h": 2, "sigma1": 0.5, "sigma2": 0.5, "theta": 2, "lambda": 0.2, "max_sleep": 50}
MODEL = {"dt": 0.1, "plant": PAPER_PLANT}
START = {"simulation": {"x0": [3, -2], "steps": 400, **PAPER_PLANT}}
TRUE_PLANT = discretise(paper_example.A, paper_example.B, paper_example.DT)


def log_spec(folder, data, bound, n=2):
    """A spec for rows of n states and then the inputs, with an energy bound on the noise."""
    names = [f"c{i}" for i in range(data.shape[1])]
    np.savetxt(folder / "log.csv", data, delimiter=",", header=",".join(names), comments="")
    log = {"file": str(folder / "log.csv"), "states": names[:n], "inputs": names[n:], "operating_point": "origin"}
    return {"dt": 0.1, "log": log, "noise": {"kind": "energy", "bound": bound}}


def paper_log_spec(folder, bound=0.01):
    return log_spec(folder, paper_example.noisy_data(bound), bound * paper_example.BW)


def plants_in(plant_set, count=20):
    """The centre, and extreme points."""
    rng = np.random.default_rng(0)
    return [(plant_set.A, plant_set.B), *(plant_set.sample_boundary(rng) for _ in range(count))]


def flows(A, B, K, steps):
    """For s = 1 … steps, the state s steps on as a map of `[x; x̂]`."""
    n = len(A)
    after = np.eye(n, 2 * n)
    for _ in range(steps):
        after = A @ after + B @ K @ np.eye(n, 2 * n, n)
        yield after
