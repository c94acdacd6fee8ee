"""What a fitted plant does: driven by the log's inputs, and after a step of each input."""

from dataclasses import dataclass

import numpy as np

from designer.base.arrays import Matrix, Vector
from designer.logs.outputs.coupling import FADES
from designer.logs.outputs.study import OutputStudy
from designer.model.plant import Plant

SETTLING = 5.0  # time constants of the slowest pole that fades
GROWTH = 3.0  # time constants of a pole that grows
STEPS = (20, 5000)  # the fewest and the most of a response


@dataclass(frozen=True, eq=False)
class Replay:
    """The outputs that the logged inputs alone give. Each stretch starts from the state that suits it best."""

    values: Matrix  # for each row of the log, and NaN where it was not fitted
    explained: Vector  # the share of each output's RMS movement
    stretch: int | None  # the steps after which an unstable plant is started again


@dataclass(frozen=True, eq=False)
class StepResponse:
    """The axes are the time, the output, and the input that steps by 1 at time 0."""

    time: Vector
    values: Matrix
    spread: Matrix  # how far another plant in the set is from that, to first order


def replay(study: OutputStudy, plant: Plant, poles: Vector) -> Replay:
    log, state, p, n = study.log, study.state, plant.outputs, plant.set.n
    stretch = _growing_steps(poles, study.steps)
    values, at_rest = np.full((len(log.values), p), np.nan), np.concatenate([plant.x_op, plant.u_op])
    unknown = np.eye(n)[:, np.array(state.signals[:n]) < p]
    for rows in study.rows:
        table = state.stacked(log.values[rows]) - at_rest
        count = max(len(table) // (stretch or len(rows)), 1)
        for part in np.array_split(np.arange(len(table)), count) if len(table) else ():
            x, moves = np.column_stack([table[part[0], :n], unknown]), []
            for u in table[part, n:]:
                moves.append(x[:p])
                x = plant.set.A @ x
                x[:, 0] += plant.set.B @ u
            driven, free = np.array(moves)[:, :, 0], np.array(moves)[:, :, 1:]
            size = (study.high - study.low)[:p] + 1e-300
            errors = ((table[part, :p] - driven) / size).ravel()
            start = np.linalg.lstsq(np.vstack(free / size[:, None]), errors, rcond=None)[0]
            values[rows[part - len(table)]] = driven + free @ start + at_rest[:p]
    shown = np.isfinite(values[:, 0])
    logged = log.values[shown, :p]
    errors = np.sqrt(((logged - values[shown]) ** 2).mean(axis=0))
    return Replay(values, 1 - errors / (logged.std(axis=0) + 1e-300), stretch)


def step_response(plant: Plant, poles: Vector, dt: float, logged_steps: int) -> StepResponse:
    """It lasts until the plant has settled, or has clearly left if it never does."""
    plants, p, sizes = plant.set, plant.outputs, np.abs(poles)
    slowest = sizes[sizes < 1 - 0.1 / logged_steps].max(initial=0.1)
    steps = _growing_steps(poles, logged_steps) or int(np.clip(-SETTLING / np.log(slowest), *STEPS))
    x, u = np.zeros((plants.n, plants.m)), np.eye(plants.m)
    changes = [np.zeros((len(W), *x.shape)) for _, W in plants.parts]
    values, spread = np.zeros((2, plant.delay + steps + 1, p, plants.m))
    for t in range(plant.delay + 1, len(values)):
        both = np.vstack([x, u])
        changes = [plants.A @ dx + N * (W @ both)[:, None] for dx, (N, W) in zip(changes, plants.parts, strict=True)]
        x = plants.Z @ both
        values[t], spread[t] = x[:p], sum(np.linalg.norm(dx[:, :p], axis=0) for dx in changes)
    return StepResponse(np.arange(len(values)) * dt, values, spread)


def _growing_steps(poles: Vector, logged_steps: int) -> int | None:
    """None unless the plant is clearly unstable."""
    fastest = float(np.abs(poles).max())
    return max(int(GROWTH / np.log(fastest)), 8) if fastest > 1 + FADES / logged_steps else None
