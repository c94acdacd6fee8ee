"""The job as a course, and how a population does on it."""

from dataclasses import replace

import numpy as np

from designer.model.job import Job
from designer.model.records import JobFigures
from designer.model.steady_state import steady_state
from designer.search.tracking.course import Controller, Course, Scores, nearby_plants, quiet_course
from designer.search.tracking.setting import Setting

GAIN_ERROR = 0.12


class JobTrial:
    """The job on plants near the model. The first leg is short, and counts for the whole of it."""

    def __init__(self, setting: Setting, runs: int, seed: int) -> None:
        assert setting.job is not None
        self.job, rng = setting.job, np.random.default_rng(seed)
        self.skipped = 3 * self.job.leg // 4
        plants = nearby_plants(setting.plant.set, runs, GAIN_ERROR, rng)
        quiet = quiet_course(setting, plants, setting.noise, self.job.steps - self.skipped, rng)
        self.course = _on_job(quiet, setting, self.job, self.skipped)

    def scores(self, controller: Controller, count: int) -> Scores:
        job, course, p = self.job, self.course, len(self.course.quantum)
        rows = list(job.tracked) if job.tracked != tuple(range(p)) else slice(p)
        shape, third = (len(job.setpoints), count, course.runs, len(job.span)), job.leg // 3
        absolute, tails, messages = np.zeros(shape[1:]), np.zeros(shape), np.zeros(shape[1:3])
        with np.errstate(all="ignore"):
            for t, (x, _, sent) in enumerate(course.drive(controller, count)):
                leg, step = divmod(t + self.skipped, job.leg)
                error = x[..., rows] - course.setpoints[t]
                absolute += np.abs(error)
                messages += sent
                if step >= job.leg - third:
                    tails[leg] += error
            error = (absolute / job.span).mean(axis=(1, 2)) / course.steps
            offset = np.abs(tails[1:] / job.span).max(axis=(0, 3)).mean(axis=1) / third
        return Scores(error, offset, messages.mean(axis=1) / course.steps)


def _on_job(quiet: Course, setting: Setting, job: Job, skipped: int = 0) -> Course:
    plant = setting.plant
    setpoints, loads = (signal[skipped:] for signal in job.schedule())
    setpoints = setpoints - plant.x_op[list(job.tracked)]
    rest = steady_state(plant.set.A, plant.set.B, job.tracked)
    assert rest is not None
    return replace(
        quiet, x0=quiet.x0 + rest[0] @ setpoints[0], u0=rest[1] @ setpoints[0], setpoints=setpoints, loads=loads
    )


def model_course(setting: Setting, runs: int, seed: int) -> Course:
    """The whole job on the model itself, with the noise that is declared."""
    assert setting.job is not None
    plant, rng = setting.plant, np.random.default_rng(seed)
    quiet = quiet_course(setting, np.tile(plant.set.Z, (runs, 1, 1)), setting.declared, setting.job.steps, rng)
    phase = plant.x_op[: plant.outputs] / np.where(quiet.quantum > 0, quiet.quantum, np.inf) % 1
    return _on_job(replace(quiet, phase=phase), setting, setting.job)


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
