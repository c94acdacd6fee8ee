"""Simulated experiments, whose true plants the log tests know."""

import numpy as np

from designer.model.plant_set import discretise

SERVO = {"A": [[0, 1], [-4, -0.8]], "B": [[0], [4]], "continuous": True}


def respond(A, B, U, W=0.0, x0=0.0):
    """The states that go with each row of inputs, under the pushes W."""
    A, B, X = np.atleast_2d(A), np.atleast_2d(B), np.zeros((len(U), len(np.atleast_2d(A))))
    X[0], pushes = x0, U @ B.T + W
    for t in range(len(U) - 1):
        X[t + 1] = A @ X[t] + pushes[t]
    return X


def switching(rows, inputs=1, seed=0, hold=1):
    return np.random.default_rng(seed).choice([-1.0, 1.0], (rows // hold + 1, inputs)).repeat(hold, axis=0)[:rows]


def motor(rows=120, seed=0, noise=0.5):
    """Rows of time, input and speed, for `speed₊ = 0.8 speed + 40 u + 180`, as they read once printed."""
    U = switching(rows, seed=seed) * 1.5 + 0.5
    X = respond(0.8, 40, U, 180 + np.random.default_rng(seed + 1).uniform(-noise, noise, (rows, 1)), 1000)
    return np.column_stack([np.arange(rows) * 0.05, U, X]).round(2)


def servo(rows=600, noise=0.0):
    """Position and input of a second-order plant, with a bounded error in each reading."""
    U = switching(rows, hold=6)
    X = respond(*discretise(np.array(SERVO["A"], float), np.array(SERVO["B"], float), 0.1), U)
    return X[:, :1] + np.random.default_rng(1).uniform(-noise, noise, (rows, 1)), U


def lines(table, separator=",", form="{:.2f}"):
    return [separator.join(map(form.format, row)) for row in table]
