"""Natural sizes for states and inputs, so that no result depends on the user's units."""

import numpy as np

from designer.base.arrays import Matrix, Vector, spectral_radius
from designer.base.errors import NoDesignError
from designer.spec.content import Spec

HORIZON = 30  # steps over which a typical input should move each state by its typical size


def natural_scales(A: Matrix, B: Matrix, horizon: int) -> tuple[Vector, Vector]:
    """Sizes of x and u, up to one common factor, that balance how far each input moves each state."""
    n, m = B.shape
    step = A / max(spectral_radius(A), 1.0)
    response, energy = B, np.zeros((n, m))
    for _ in range(max(horizon, n)):
        energy += response**2
        response = step @ response
    reached, used = energy.sum(axis=1) > 0, energy.sum(axis=0) > 0
    x, u = np.ones(n), np.ones(m)
    if reached.any():
        energy = energy[np.ix_(reached, used)]
        u[used] = np.exp(-np.array([np.log(column[column > 0]).mean() for column in energy.T]))
        for _ in range(200):
            x[reached] = energy @ u[used]
            u[used] = reached.sum() / used.sum() / (energy.T @ (1 / x[reached]))
    x, u = np.sqrt(x * horizon), np.sqrt(u)
    # A state that no input reaches is sized by its effect on those already sized.
    for _ in range(n):
        for i in np.flatnonzero(~reached):
            effect = (np.abs(A[reached, i]) / x[reached]).sum()
            if effect:
                x[i], reached[i] = 1 / (effect * horizon), True
    return x, u


def typical_sizes(spec: Spec) -> tuple[Vector, Vector]:
    """Sizes of x and u in a typical transient: the ranges where both are given, and else from the plant."""
    plant, decay = spec.plant, spec.options.decay
    horizon = max(HORIZON, 4 * (spec.options.h or 1))
    if decay is not None:
        horizon = min(horizon, int(np.ceil(2 / (1 - decay))))
    x, u = natural_scales(plant.set.A, plant.set.B, horizon)
    if spec.state_range is not None and spec.input_range is not None and np.isfinite(spec.state_range).all():
        return spec.state_range / 2, spec.input_range / 2
    x0, p = starting_state(spec), plant.outputs
    if x0 is not None and x0.any():
        factor = np.abs(x0 / x).max()
    elif spec.state_range is not None:
        factor = (spec.state_range / x).min() / 2
    elif spec.input_range is not None:
        factor = (spec.input_range / u).min() / 2
    elif spec.scenario.kick.any() and len(spec.scenario.kick) == len(x):
        factor = (spec.scenario.kick / x).max()
    elif plant.excursion.any():
        factor = (plant.excursion[:p] / x[:p]).max() / 2
    else:
        factor = 1 / x.max()
    return x * factor, u * factor


def starting_state(spec: Spec) -> Vector | None:
    """`simulation.x0` as the controller's state."""
    scenario, plant = spec.scenario, spec.plant
    if scenario.x0 is None or not scenario.source:
        return scenario.x0
    return plant.layout.steady(scenario.C @ scenario.x0)


def check_stabilisable(A: Matrix, B: Matrix, decay: float | None) -> None:
    """The Hautus test, on a plant that is already scaled."""
    for pole in np.linalg.eigvals(A):
        sizes = np.linalg.svd(np.hstack([A - pole * np.eye(len(A)), B]), compute_uv=False)
        if sizes[-1] > 1e-10 * max(sizes[0], 1.0):
            continue
        if abs(pole) >= 1 - 1e-12:
            raise NoDesignError(
                f"The plant is not stabilisable: no input reaches its mode of magnitude {abs(pole):.6g} per step. "
                "Check A, B and `continuous`, or add an actuator for that mode."
            )
        if decay is not None and abs(pole) >= decay:
            raise NoDesignError(
                f"No input reaches the plant's mode of magnitude {abs(pole):.6g} per step, so nothing decays "
                "faster than that. Raise `goal.decay` above it."
            )
