"""Logs that least squares on the states gets wrong, each as a spec, and the plants that made them."""

import numpy as np

from designer.model.plant_set import discretise

PENDULUM = {"A": [[0, 1], [-64, -1]], "B": [[0], [50]], "C": [[1, 0]], "continuous": True}


def _spec(dt, readings, inputs, log=None, **tables):
    return {"dt": dt, "log": {"states": np.array(readings), "inputs": np.array(inputs), **(log or {})}, **tables}


def as_outputs(spec):
    return spec | {"log": {"outputs" if key == "states" else key: value for key, value in spec["log"].items()}}


def angle_only():
    """A lightly damped pendulum, of which the speed is not logged."""
    A, B = discretise(np.array(PENDULUM["A"], float), np.array(PENDULUM["B"], float), 0.01)
    x, angles, inputs = np.zeros(2), [], np.random.default_rng(1).uniform(-0.5, 0.5, 20).repeat(200)
    for u in inputs:
        angles.append(round(x[0], 3))
        x = A @ x + B[:, 0] * u
    return _spec(0.01, angles, inputs, range={"input": [1]})


def ball_on_beam(signal=0.001):
    """A hand keeps the ball on the beam. It feels the speed, which is not logged."""
    rng, x, load, rows = np.random.default_rng(1), np.zeros(2), 0, []
    for _ in range(1500):
        load = 0.8 * load + rng.normal(0, 0.002)
        u = -0.02 * x[0] - 0.15 * x[1] + rng.normal(0, signal)
        rows.append([x[0] + rng.normal(0, 0.0005), u])
        x = np.array([[1, 0.1], [0, 1]]) @ x + np.array([0.035, 0.7]) * (u + load)
    return _spec(0.1, *np.transpose(rows), {"setpoint": [0]}, range={"input": [0.2]})


def slow_load():
    """`x₊ = 1.02 x + u + w` under feedback, where w wanders."""
    rng, x, w, rows = np.random.default_rng(1), 0.0, 0.0, []
    for dither in 0.2 * rng.choice([-1.0, 1.0], 200).repeat(5):
        rows.append([x, dither - x])
        w = 0.9 * w + 0.436 * rng.normal()
        x = 1.02 * x + rows[-1][1] + w
    return _spec(0.02, *np.transpose(rows))


def noisy_heater():
    """`x₊ = 0.996 x + 0.0024 u + 0.1`, read with noise of 0.1."""
    rng, x, readings, inputs = np.random.default_rng(1), 25.0, [], np.repeat([30, 80, 45, 10, 95, 5], 700)
    for u in inputs:
        readings.append(round(x + rng.normal(0, 0.1), 2))
        x += 0.004 * (25 + 0.6 * u - x)
    return _spec(2, readings, inputs, {"setpoint": [55]}, range={"input": [45]})


def step_only(**log):
    """`x₊ = 0.94 x + 0.54 u` from rest, under one constant input."""
    speeds = np.round(900 * (1 - 0.94 ** np.arange(1, 251)) + np.random.default_rng(1).normal(0, 6, 250))
    return _spec(0.01, speeds, np.full(250, 100), {"setpoint": [600], **log}, range={"input": [30]})


def two_heaters():
    """Slow and coupled, with sensor noise beside which a step's change is small. Each heater spans 0 to 100."""
    rng, x, readings = np.random.default_rng(1), np.zeros(2), []
    inputs = np.repeat([[90, 0], [90, 60], [10, 60], [10, 90], [60, 90], [60, 20]], 100, axis=0)
    for u in inputs:
        readings.append(np.round(22 + x + rng.normal(0, 0.12, 2), 2))
        x = np.array([[0.993, 0.002], [0.002, 0.993]]) @ x + np.array([0.0035, 0.002]) * u
    return _spec(1, readings, inputs, {"setpoint": [45, 38]}, range={"input": [35, 35]})
