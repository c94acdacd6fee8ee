"""Writes a linear plant on the design's own states, where that can be done exactly."""

import numpy as np

from designer.base.arrays import Matrix, psd_factor
from designer.model.design import Design
from designer.model.simulation import Simulation


def on_past_samples(design: Design, found: Simulation) -> tuple[Matrix, Matrix] | None:
    """Of the models on the design's states that behave as this plant does, the nearest to the set's centre."""
    plants, lags, p = design.plant.set, design.plant.lags, design.plant.outputs
    A, B, C = _without_dead_time(found)
    n, m = B.shape
    if not lags and np.array_equal(C, np.eye(n)):
        return A, B
    # Write each signal in terms of the state `lags` steps ago and the inputs since.
    x, *inputs = np.split(np.eye(n + m * (lags + 1)), range(n, n + m * lags + 1, m))
    readings = [C @ x]
    for u in inputs:
        x = A @ x + B @ u
        readings.append(C @ x)
    state = design.plant.layout.stack([y.T for y in readings[-2::-1]], [u.T for u in inputs[-2::-1]]).T
    regressor, following = np.vstack([state, inputs[-1]]), readings[-1]
    W = np.linalg.inv(psd_factor(plants.Q))
    Z = plants.Z.copy()
    Z[:p] += np.linalg.lstsq((W @ regressor).T, (following - Z[:p] @ regressor).T, rcond=None)[0].T @ W
    exact = np.abs(following - Z[:p] @ regressor).max(axis=1) <= 1e-9 * np.abs(following).max(axis=1)
    return (Z[:, : design.n], Z[:, design.n :]) if exact.all() else None


def _without_dead_time(found: Simulation) -> tuple[Matrix, Matrix, Matrix]:
    """A, B and C with the inputs on their way as more states, the oldest first."""
    n, m = found.B.shape
    size = n + m * found.delay
    Z = np.eye(size, size + m, m)
    Z[:n] = np.pad(np.hstack([found.A, found.B]), ((0, 0), (0, size - n)))
    return Z[:, :size], Z[:, size:], np.pad(found.C, ((0, 0), (0, size - n)))


def to_filtered_model(design: Design, found: Simulation) -> Matrix | None:
    """T such that `T x` is the state of the design's own model, if this plant is that model in other coordinates."""
    plants, p, n = design.plant.set, design.plant.outputs, design.n
    # Powers of A - I tell the states of a slow plant apart better than powers of A.
    own, other = plants.A - np.eye(n), found.A - np.eye(len(found.A))
    seen_own = np.vstack([np.linalg.matrix_power(own, k)[:p] for k in range(n)])
    seen_other = np.vstack([found.C @ np.linalg.matrix_power(other, k) for k in range(n)])
    rows = np.linalg.norm(seen_own, axis=1, keepdims=True) + 1e-300
    T = np.linalg.lstsq(seen_own / rows, seen_other / rows, rcond=None)[0]
    pairs = ((T @ other, own @ T), (T @ found.B, plants.B), (T[:p], found.C))
    return T if all(np.abs(a - b).max() <= 1e-8 * np.abs(b).max() for a, b in pairs) else None
