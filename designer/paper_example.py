"""Example 1 of Wang, Berberich, Sun, Wang, Allgöwer and Chen: the plant, its noisy data and its spec."""

import numpy as np

from designer.base.arrays import Matrix
from designer.model.plant_set import discretise

A = np.array([[0.0, 1.0], [0.0, -0.1]])
B = np.array([[0.0], [0.1]])
DT = 0.1
BW = 0.01

SPEC = """\
# Example 1 of the paper, with its trigger settings. The designer sees only the log.
dt = 0.1

[log]
file = "log.csv"
states = ["x1", "x2"]
inputs = ["u"]
operating_point = "origin"

[noise]
kind = "energy"
bound = {bound}
Bw = [[0.01, 0], [0, 0.01]]

[trigger]
h = 2
sigma1 = 0.5
sigma2 = 0.5
theta = 2
lambda = 0.2
max_sleep = 50

[goal]
Q = [[1, 0], [0, 1]]
R = [[0.1]]
cost_ratio = 1.1

[simulation]
x0 = [3, -2]
steps = 400
A = [[0, 1], [0, -0.1]]
B = [[0], [0.1]]
continuous = true
"""


def noisy_data(bound: float = 0.01, seed: int = 0, rows: int = 800) -> Matrix:
    """Rows of x1, x2 and u, with u uniform on ±1 and each entry of w uniform on ±bound."""
    rng = np.random.default_rng(seed)
    A_d, B_d = discretise(A, B, DT)
    data = np.zeros((rows + 1, 3))
    data[:, 2] = rng.uniform(-1, 1, rows + 1)
    for t, w in enumerate(rng.uniform(-bound, bound, (rows, 2))):
        data[t + 1, :2] = A_d @ data[t, :2] + B_d @ data[t, 2:] + BW * w
    return data


def files(bound: float = 0.01, seed: int = 0) -> dict[str, str]:
    """`log.csv` and `spec.toml`."""
    rows = "".join(",".join(map(repr, row)) + "\n" for row in noisy_data(bound, seed).tolist())
    return {"log.csv": "x1,x2,u\n" + rows, "spec.toml": SPEC.format(bound=bound)}
