"""Tunes the baseline: the PID with the least error on the job, within a usual robustness and noise gain."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.optimize

from designer.base.arrays import Matrix, Vector, spectral_radius
from designer.model.pid import Pid, PidSettings
from designer.search.tracking.course import Scores
from designer.search.tracking.evolution import POPULATION, evolve, excess, scatter
from designer.search.tracking.job_trial import JobTrial
from designer.search.tracking.margins import Sweep, peak_sensitivity
from designer.search.tracking.setting import Setting

SENSITIVITY = 1.7  # its peak; a plant that allows none so low gets `LEEWAY` times the lowest found
LEEWAY = 1.2
INPUT_NOISE = 0.02  # the most that the readings' noise may move the input, as a share of the actuator's range
ON_DELTA_ERROR = 1.2  # what sending on a change may cost, over the error at every step
DELTAS = np.geomspace(0.0005, 0.15, 20)  # shares of the actuator's range
AVERAGES = (1, 2, 4, 8)
# Natural logarithms: the gain over the sizes, the two times over the pace, and the derivative's lag over its time.
LOW, HIGH = np.array([-3.5, -2.5, -4.0, -3.0]), np.array([3.0, 3.0, 0.5, 0.0])


class PidOnReadings:
    """`Pid` as a controller of a course."""

    def __init__(self, setting: Setting, settings: PidSettings, start: Vector) -> None:
        self.pid, self.tracked = Pid(settings, setting.limits, start), list(setting.tracked)

    def step(self, readings: Matrix, setpoint: Vector) -> tuple[Matrix, Matrix]:
        return self.pid.step(readings[..., self.tracked], setpoint)


@dataclass(frozen=True, eq=False)
class Baseline:
    every_step: PidSettings
    on_delta: PidSettings
    front: Scores  # of the settings that were tried for `on_delta`


def pid_scores(setting: Setting, trial: JobTrial, settings: PidSettings) -> Scores:
    count = len(settings.gain) if settings.gain.ndim > 1 else 1
    return trial.scores(PidOnReadings(setting, settings, trial.course.u0), count)


def tune_pid(setting: Setting, trial: JobTrial, generations: int) -> Baseline | None:
    """None if no PID holds the plant."""
    space, m = _PidSpace(setting), setting.plant.set.m
    points = np.tile(scatter(20 * POPULATION, len(LOW)), m)
    peaks = space.peaks(points)
    if not np.isfinite(peaks).any():
        return None
    limit = max(SENSITIVITY, LEEWAY * peaks.min())

    def penalty(points: Matrix) -> Vector:
        return 5 * excess(space.peaks(points), limit) + excess(space.input_noise(points), INPUT_NOISE)

    def loss(points: Matrix) -> Vector:
        return excess(pid_scores(setting, trial, space.settings(points)).error, 1e-9) + penalty(points)

    points = points[np.argsort(penalty(points) - 0.02 * space.integral_action(points))[: 2 * POPULATION]]
    points = evolve(loss, points[loss(points).argmin()], generations, step=0.08)
    best = space.settings(points[[loss(points).argmin()]])
    return _on_delta(setting, trial, best)


def _on_delta(setting: Setting, trial: JobTrial, best: PidSettings) -> Baseline | None:
    shares, averages = np.array([(0, 1), *((share, average) for share in DELTAS for average in AVERAGES)]).T
    deltas = shares[:, None, None] * (setting.limits.high - setting.limits.low)
    tried = replace(best, gain=np.tile(best.gain, (len(shares), 1, 1)), delta=deltas, average=averages[:, None, None])
    front = pid_scores(setting, trial, tried)
    if not front.error[0] < 1:
        return None
    quietest = np.where(front.error <= ON_DELTA_ERROR * front.error[0], front.sent, np.inf).argmin()
    return Baseline(best, replace(best, delta=deltas[quietest], average=averages[quietest]), front)


class _PidSpace:
    """Four scalars for each loop. Each input serves the reading that the relative gains pair it with."""

    def __init__(self, setting: Setting) -> None:
        self.setting, self.sweep, plants = setting, Sweep(setting), setting.plant.set
        # Just beyond every pole, the gain has the sign that integral action needs, for an unstable plant too.
        beyond = max(1, spectral_radius(plants.A)) + 0.05 / (setting.pace + setting.delay)
        gains = np.linalg.solve(beyond * np.eye(plants.n) - plants.A, plants.B)[list(setting.tracked)].T
        loops = scipy.optimize.linear_sum_assignment(np.abs(gains * np.linalg.pinv(gains).T - 1))[1]
        self.loops, self.rows = tuple(loops.tolist()), np.array(setting.tracked)[loops]
        self.unit = np.where(gains[range(plants.m), loops] < 0, -1, 1) * setting.u_size / setting.x_size[self.rows]
        z = self.sweep.z
        self.open_poles = np.prod(1 - np.linalg.eigvals(plants.A) / z[:, None], axis=1) * (1 - 1 / z) ** plants.m

    def settings(self, points: Matrix) -> PidSettings:
        values = np.exp(LOW + (HIGH - LOW) * points.reshape(len(points), 1, -1, len(LOW)))
        gain, integral, derivative, lag = np.moveaxis(values, -1, 0)
        pace = self.setting.pace + self.setting.delay
        return PidSettings(
            self.loops,
            gain * self.unit,
            pace * integral,
            pace * derivative,
            pace * derivative * lag,
            0 * gain,
            np.ones(1),
        )

    def peaks(self, points: Matrix) -> Vector:
        """Of the sensitivity; infinite where the loop is unstable. It must bear a step of dead time, as rigs ask."""
        loop = self.settings(points).response(self.sweep.z)[..., None] * self.sweep.response[:, self.rows]
        if self.setting.delay:
            return self._peaks(loop)
        return np.maximum(self._peaks(loop), self._peaks(loop / self.sweep.z[:, None, None]))

    def _peaks(self, loop: Matrix) -> Vector:
        difference = np.eye(len(self.rows)) + loop
        turned = np.unwrap(np.angle(np.linalg.det(difference) * self.open_poles))
        # The argument principle: with every pole inside the circle, the phase ends where it began.
        stable = (np.abs(turned[:, 0]) < 2) & (np.abs(turned[:, -1]) < 1)
        peaks = peak_sensitivity(-np.linalg.solve(difference, loop), self.setting.u_size)
        return np.where(stable, peaks, np.inf)

    def input_noise(self, points: Matrix) -> Vector:
        limits, fastest = self.setting.limits, np.abs(self.settings(points).response(-np.ones(1)))[:, 0]
        return (fastest * self.setting.noise.reading_error[self.rows] / (limits.high - limits.low)).max(axis=1)

    def integral_action(self, points: Matrix) -> Vector:
        settings = self.settings(points)
        return np.log(np.abs(settings.gain) / settings.integral_time).mean(axis=(1, 2))
