"""`[simulation]` as a course, and what a population costs on it."""

import math
from dataclasses import replace

import numpy as np
import scipy.linalg

from designer.search.tracking.course import Controller, Course, Scores, nearby_plants, quiet_course
from designer.search.tracking.noise import from_scenario
from designer.search.tracking.setting import Setting


class CostTrial:
    """The error is the cost, and the offset is what is left of the start."""

    def __init__(self, setting: Setting, course: Course) -> None:
        scenario = setting.spec.scenario
        assert scenario.x0 is not None
        x0 = setting.basis @ from_scenario(setting.spec) @ scenario.x0
        self.course = replace(course, x0=course.x0 + x0)
        self.weights, self.size = scipy.linalg.block_diag(setting.Q, setting.R), setting.x_size
        self.start = math.inf if scenario.kick.any() else float(np.linalg.norm(x0 / self.size)) or math.inf

    @staticmethod
    def nearby(setting: Setting, steps: int, runs: int, seed: int, gain_error: float) -> "CostTrial":
        """On plants near the model, with some noise, and with a kick in most runs."""
        scenario, rng = setting.spec.scenario, np.random.default_rng(seed)
        plants = nearby_plants(setting.plant.set, runs, gain_error, rng)
        course = quiet_course(setting, plants, setting.noise, steps, rng)
        kicked = rng.random((steps, runs, 1)) * min(scenario.kick_every, steps) < 1
        kicks = kicked * rng.standard_normal((steps, runs, len(scenario.kick))) * scenario.kick
        pushes = course.pushes + kicks @ (setting.basis @ from_scenario(setting.spec)).T
        return CostTrial(setting, replace(course, pushes=pushes))

    @staticmethod
    def as_given(setting: Setting, steps: int, seeds: list[int]) -> "CostTrial":
        """On the model, with the noise and the kicks that `run` draws for those seeds."""
        plants, scenario = np.tile(setting.plant.set.Z, (len(seeds), 1, 1)), setting.spec.scenario
        course = quiet_course(setting, plants, setting.declared, steps, np.random.default_rng(0))
        runs = [[np.vstack(chunks) for chunks in zip(*scenario.signals(steps, seed), strict=True)] for seed in seeds]
        errors, pushes = (np.stack(signal, axis=1) for signal in zip(*runs, strict=True))
        pushes = pushes @ (setting.basis @ from_scenario(setting.spec)).T
        return CostTrial(setting, replace(course, errors=errors, pushes=pushes))

    def scores(self, controller: Controller, count: int) -> Scores:
        course, shape = self.course, (count, self.course.runs)
        cost, messages = np.zeros((*shape, len(self.weights))), np.zeros(shape)
        with np.errstate(all="ignore"):
            for x, u, sent in course.drive(controller, count):
                both = np.concatenate([x, u], axis=-1)
                cost += both @ self.weights * both
                messages += sent
            left = np.linalg.norm(x / self.size, axis=-1).mean(axis=1) / self.start
            return Scores(cost.sum(axis=(1, 2)), left, messages.mean(axis=1) / course.steps)
