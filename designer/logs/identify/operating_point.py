"""Where the controller holds the plant, and how well the log knows the input that does it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from designer.base.arrays import Vector, psd_factor
from designer.base.document import Section
from designer.base.errors import InputError
from designer.logs.identify.ellipsoids import Ellipsoid
from designer.logs.identify.fit import EPSILON, Fit


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    signals: Vector  # `[y, u]`
    drift: Vector  # bound on how far one step from there moves each y, for every plant in the set


def read_setpoint(log: Section, names: Sequence[str]) -> dict[int, float]:
    """A value for every state, or a table of some by name."""
    if "setpoint" not in log:
        return {}
    if isinstance(log.raw("setpoint"), Mapping):
        table = log.table("setpoint", names)
        return {names.index(name): table.number(name) for name in table.data}
    return dict(enumerate(log.vector("setpoint", len(names)).tolist()))


def operating_point(fit: Fit, rows: Ellipsoid, signals: Sequence[int], setpoint: Mapping[int, float]) -> OperatingPoint:
    """The centre's equilibrium at the setpoint. What that leaves free goes where the log says most: near its mean.

    `signals` gives the signal of which each entry of `[x, u]` is a sample.
    """
    p = len(rows.Z)
    lift = np.eye(max(signals) + 1)[list(signals)]
    whiten = np.linalg.inv(psd_factor(rows.Q))
    point = fit.mean[[signals.index(i) for i in range(lift.shape[1])]]
    point[list(setpoint)] = list(setpoint.values())
    free = [i for i in range(len(point)) if i not in setpoint]

    def move() -> Vector:
        return fit.next_mean - point[:p] + rows.Z @ (lift @ point - fit.mean)

    # In the coordinates `inv(T)`, the leverage of a point grows as its squared distance from the best one.
    size = np.linalg.norm(whiten @ lift[:, free], axis=0)
    basis, triangle = np.linalg.qr(whiten @ lift[:, free] / size)
    T = np.linalg.inv(triangle) / size[:, None]
    point[free] -= T @ basis.T @ whiten @ (lift @ point - fit.mean)
    weight = 1 / np.sqrt(np.diag(rows.R) + np.diag(fit.EE) + 1e-16 * np.diag(fit.Q)[:p])
    slope = (rows.Z @ lift - np.eye(p, len(point)))[:, free] @ T
    point[free] -= T @ np.linalg.lstsq(weight[:, None] * slope, weight * move(), rcond=1e-10)[0]

    leverage = fit.offset_leverage + float(np.sum((whiten @ (lift @ point - fit.mean)) ** 2))
    doubt = np.sqrt(np.diag(rows.R) * leverage * 1.001)
    doubt += 32 * EPSILON * (np.abs(point[:p]) + np.abs(rows.Z) @ (np.abs(lift @ point) + np.abs(fit.mean)))
    if setpoint and (np.abs(move()) > doubt + fit.rms).any():
        raise InputError(
            f"No constant input holds `log.setpoint`: a state would move by {np.abs(move()).max():.3g} a step. "
            "Name no more states than there are inputs, as in `setpoint = { name = 1.5 }`, and the rest will follow."
        )
    return OperatingPoint(point + 0.0, np.abs(move()) + doubt)


def range_warnings(names: Sequence[str], point: Vector, low: Vector, high: Vector) -> list[str]:
    """If a signal's operating point is well outside its logged range."""
    margin = 0.1 * (high - low)
    outside = [
        f"`{names[i]}` = {point[i]:.4g} against {low[i]:.4g} to {high[i]:.4g}"
        for i in np.flatnonzero((point < low - margin) | (point > high + margin)).tolist()
    ]
    text = (
        f"The operating point lies outside what was logged: {', '.join(outside)}. "
        "The plant may not be linear that far, nor the actuator reach it. Record around that point."
    )
    return [text] * bool(outside)
