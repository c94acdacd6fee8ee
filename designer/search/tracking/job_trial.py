"""The job as a course, and how a population does on it."""

from dataclasses import replace
from itertools import islice

import numpy as np

from designer.base.arrays import Matrix, Vector
from designer.model.job import Job
from designer.model.records import JobFigures
from designer.model.steady_state import steady_state
from designer.search.tracking.course import Controller, Course, Scores, nearby_plants, quiet_course
from designer.search.tracking.setting import Setting

GAIN_ERROR = 0.12
LEAD_IN = 8  # a run rests for this fraction of a leg before its change


class JobTrial:
    """The job's changes on plants near the model. Each has a run of its own, from rest, so that all go at once."""

    def __init__(self, setting: Setting, plants: int, seed: int) -> None:
        assert setting.job is not None
        self.job = job = setting.job
        self.lead_in, rng, changes = job.leg // LEAD_IN, np.random.default_rng(seed), len(job.setpoints) - 1
        nearby = np.repeat(nearby_plants(setting.plant.set, plants, GAIN_ERROR, rng), changes, axis=0)
        setpoints, before = _setpoints(setting, job), np.tile(np.arange(changes), plants)
        rests = [_rest(setting, Z, setpoint) for Z, setpoint in zip(nearby, setpoints[before], strict=True)]
        self.course = replace(
            quiet_course(setting, nearby, setting.noise, self.lead_in + job.leg, rng),
            x0=np.array([x for x, _ in rests]),
            u0=np.array([u for _, u in rests]) - job.loads[before],
            setpoints=[setpoints[before]] * self.lead_in + [setpoints[before + 1]] * job.leg,
            loads=[job.loads[before]] * self.lead_in + [job.loads[before + 1]] * job.leg,
        )

    def scores(self, controller: Controller, count: int) -> Scores:
        """The offset is a mean of fourth powers, which minds the worst runs and is steadier than the worst."""
        job, course, p = self.job, self.course, len(self.course.quantum)
        rows = list(job.tracked) if job.tracked != tuple(range(p)) else slice(p)
        shape, third = (count, course.runs, len(job.span)), job.leg // 3
        absolute, tail, messages = np.zeros(shape), np.zeros(shape), np.zeros(shape[:2])
        with np.errstate(all="ignore"):
            for t, (x, _, sent) in enumerate(islice(course.drive(controller, count), self.lead_in, None)):
                error = x[..., rows] - course.setpoints[-1]
                absolute += np.abs(error)
                messages += sent
                if t >= job.leg - third:
                    tail += error
            offset = ((tail / third / job.span) ** 4).mean(axis=(1, 2)) ** 0.25
            error = (absolute / job.span).mean(axis=(1, 2)) / job.leg
        return Scores(error, offset, (messages.sum(axis=1) + 1) / course.runs / job.leg)


def _setpoints(setting: Setting, job: Job) -> Matrix:
    return job.setpoints - setting.plant.x_op[list(job.tracked)]


def _rest(setting: Setting, Z: Matrix, setpoint: Vector) -> tuple[Vector, Vector]:
    """The state and the input with which the plant `[A B]` stays at the setpoint."""
    plants = setting.plant.set
    rest = steady_state(Z[:, : plants.n], Z[:, plants.n :], setting.tracked)
    assert rest is not None  # a plant of the set is singular with probability zero
    return rest[0] @ setpoint, rest[1] @ setpoint


def model_course(setting: Setting, runs: int, seed: int) -> Course:
    """The whole job on the model itself, with the noise that is declared."""
    plant, job, rng = setting.plant, setting.job, np.random.default_rng(seed)
    assert job is not None
    quiet = quiet_course(setting, np.tile(plant.set.Z, (runs, 1, 1)), setting.declared, job.steps, rng)
    setpoints = _setpoints(setting, job)
    x0, u0 = _rest(setting, plant.set.Z, setpoints[0])
    return replace(
        quiet,
        x0=quiet.x0 + x0,
        u0=quiet.u0 + u0,
        setpoints=[setpoint for setpoint in setpoints for _ in range(job.leg)],
        loads=list(job.schedule()[1]),
        phase=plant.x_op[: plant.outputs] / np.where(quiet.quantum > 0, quiet.quantum, np.inf) % 1,
    )


def figures(setting: Setting, course: Course, controller: Controller) -> JobFigures:
    """Of one controller on `model_course`, as means over the runs."""
    job = setting.job
    assert job is not None
    rows = list(job.tracked)
    outputs, sent = zip(*((x[0][:, rows], sent[0]) for x, _, sent in course.drive(controller, 1)), strict=True)
    by_run = zip(np.swapaxes(outputs, 0, 1) + setting.plant.x_op[rows], np.sum(sent, axis=0).tolist(), strict=True)
    runs = [job.figures(*run) for run in by_run]
    return {
        "error": float(np.mean([run["error"] for run in runs])),
        "offset": float(np.mean([run["offset"] for run in runs])),
        "overshoot": float(np.mean([run["overshoot"] for run in runs])),
        "sent": float(np.mean([run["sent"] for run in runs])),
    }
