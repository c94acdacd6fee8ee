"""Default ranges and starting state, from the certificate's ellipsoids."""

import math

import numpy as np

from designer.base.arrays import Vector, show
from designer.model.law import Law
from designer.search.problem.frames import Problem
from designer.spec.content import Spec

ROOM = 2.0  # the default region reaches this many times as far as x0
KICK_SIGMAS = 3.0


def extents(law: Law) -> tuple[Vector, Vector]:
    """How far the ellipsoid `xᵀPx ≤ 1` reaches along each state, and each input on it."""
    d = np.sqrt(np.diag(law.P))
    Y = np.linalg.inv(law.P / np.outer(d, d)) / np.outer(d, d)
    return np.sqrt(np.diag(Y)), np.sqrt(np.einsum("ji,ik,jk->j", law.K, Y, law.K))


def largest_level(law: Law, state_range: Vector | None, input_range: Vector | None) -> float:
    """The largest c with `xᵀPx ≤ c` inside the ranges that are given."""
    used = [
        reach / size for reach, size in zip(extents(law), (state_range, input_range), strict=True) if size is not None
    ]
    largest = max((float(share.max()) for share in used), default=0.0)
    return largest**-2 if largest else math.inf


def choose_ranges(problem: Problem, law: Law, growth: float) -> tuple[Vector, Vector]:
    """The given ranges, and for the others the box around an ellipsoid that holds what the loop will meet.

    With `[actuator]`, that ellipsoid may reach beyond the region: the input saturates there, but readings are whole.
    """
    spec, plant = problem.spec, problem.spec.plant
    x_reach, u_reach = extents(law)
    given_input = spec.actuator.room(plant.u_op) if spec.actuator else spec.input_range
    radius = math.sqrt(largest_level(law, spec.state_range, spec.input_range))
    if spec.state_range is None:
        radius = min(radius, growth * wanted_radius(problem, law))
    state_range = two_digits(radius * x_reach)
    if spec.state_range is not None:
        state_range = np.where(np.isfinite(spec.state_range), spec.state_range, state_range)
    input_range = given_input
    if input_range is None:
        input_range = two_digits(np.maximum(1.001 * radius * u_reach, 1e-6 * problem.u_size))
    # Every sample of one signal has the same range, or a start beyond it would look like a motion.
    signals = np.concatenate([state_range, spec.actuator.reach(plant.u_op) if spec.actuator else input_range])
    sources = plant.layout.sources()
    np.maximum.at(signals, sources[: plant.outputs * (plant.lags + 1)], state_range[: plant.outputs * (plant.lags + 1)])
    # A past input is never clamped, so its range may be wider than the input's, and need not cut the region short.
    return np.maximum(signals[sources], state_range), input_range


def input_note(spec: Spec, input_range: Vector) -> str:
    """Empty unless a default input range goes well past all that the log has tried."""
    if spec.input_range is not None or spec.actuator or spec.plant.record is None:
        return ""
    logged = np.vstack(spec.plant.record.segments)[:, spec.plant.set.n :]
    swing = np.abs(logged - spec.plant.u_op).max(axis=0)
    if (input_range <= 2 * swing).all():
        return ""
    return (
        f"Note: the input may reach ±{show(input_range)}, and the log's stayed within ±{show(swing, 3)}. "
        "If the actuator cannot do that, set `range.input`."
    )


def wanted_radius(problem: Problem, law: Law) -> float:
    spec = problem.spec
    start = problem.x0 if problem.x0 is not None and problem.x0.any() else None
    radius = 0.0 if start is None else ROOM * math.sqrt(start @ law.P @ start)
    kick = spec.scenario.kick
    if kick.any():
        seen = kick if len(kick) == len(law.P) else np.resize(np.abs(spec.scenario.C) @ kick, len(law.P))
        radius = max(radius, ROOM * KICK_SIGMAS * math.sqrt(seen**2 @ np.diag(law.P)))
    if not radius and spec.plant.lags:
        # Past samples do not vary on their own, and a box of them would be far larger than any real motion.
        rest = spec.plant.layout.steady(problem.x_size[: spec.plant.outputs])
        radius = ROOM * math.sqrt(rest @ law.P @ rest)
    if not radius:
        return ROOM * math.sqrt(problem.x_size**2 @ np.diag(law.P))
    # Cover the log's swings too, unless that would leave few counts for x0.
    return float(np.clip((spec.plant.excursion / extents(law)[0]).max(), radius, 4 * radius))


def two_digits(sizes: Vector) -> Vector:
    """Rounded up to two significant digits."""
    exponents = np.floor(np.log10(sizes)).astype(int) - 1
    return np.array([float(f"{math.ceil(size / 10.0**k)}e{k}") for size, k in zip(sizes, exponents, strict=True)])


def default_start(problem: Problem, law: Law) -> Vector:
    """The scenario's x0, or else a start halfway to the edge of the region `V ≤ 1`."""
    scenario, plant = problem.spec.scenario, problem.spec.plant
    if scenario.x0 is not None:
        return scenario.x0
    if scenario.kick.any():
        return np.zeros(len(scenario.A))
    x = plant.layout.steady(problem.x_size[: plant.outputs]) if plant.lags else _far_corner(law)
    x /= ROOM * math.sqrt(x @ law.P @ x)
    return np.linalg.lstsq(scenario.C, x[: plant.outputs], rcond=None)[0] if scenario.source else x


def _far_corner(law: Law) -> Vector:
    """A direction in which every state takes a large part of its reach. In a thin ellipsoid, most directions do not."""
    reach = extents(law)[0]
    correlation, signs = np.linalg.inv(law.P * np.outer(reach, reach)), np.ones(len(reach))
    for i in [*range(len(reach))] * len(reach):
        signs[i] = 1 if correlation[i] @ signs - correlation[i, i] * signs[i] > -0.01 else -1
    return reach * (correlation @ signs) * signs[0]
