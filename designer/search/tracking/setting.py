"""A filtered spec with all that it leaves open settled: what is tracked, the limits, the job, the sizes, the noise."""

import math
from dataclasses import dataclass, replace

import numpy as np

from designer.base.arrays import Matrix, Vector, symmetric
from designer.model.evidence import LogNoise
from designer.model.job import Job, crossing_steps, default_job
from designer.model.operation import Setpoint, Span
from designer.model.plant import Plant
from designer.model.steady_state import steady_state
from designer.search.problem.frames import Problem
from designer.search.problem.ranges import two_digits
from designer.search.problem.scaling import natural_scales
from designer.search.rounding.filter_ranges import ROOM
from designer.search.tracking.basis import filter_basis
from designer.spec.content import Spec

ASSUMED_NOISE = 1e-3  # of a reading's size, where nothing is known: about a count of a 10-bit converter
LEAST_NOISE = 1e-4  # the same, where less is declared
OWN_PACE = (5, 20, 500)  # steps, for a plant that nothing limits: the fewest, those of an integrator, and the most


@dataclass(frozen=True, eq=False)
class Noise:
    sensor: Vector  # standard deviation of each reading's error, before it is rounded
    quantum: Vector  # the step between readings, or zero
    push: Matrix  # times standard normal numbers, it is added to the state at every step

    @property
    def reading_error(self) -> Vector:
        return np.hypot(self.sensor, self.quantum / math.sqrt(12))


@dataclass(frozen=True, eq=False)
class Setting:
    """Only `spec` has the plant's own coordinates. All else has the filter's."""

    spec: Spec
    plant: Plant
    basis: Matrix  # the filter's state from the plant's
    job: Job | None  # None where there is no load estimate. Such a design is judged by its cost on `[simulation]`.
    limits: Span  # of the input, from the operating point
    pace: int  # steps in a typical transient, without the dead time
    x_size: Vector  # in such a transient
    u_size: Vector
    declared: Noise  # what the log or the spec says
    noise: Noise  # what the filter is made for, which is never nothing
    Q: Matrix  # the user's cost weights, or else defaults
    R: Matrix

    @property
    def tracked(self) -> tuple[int, ...]:
        return self.job.tracked if self.job else ()

    @property
    def delay(self) -> int:
        return self.plant.delay + self.spec.link_delay


def settle(spec: Spec) -> Setting:
    problem, tracked, job, pace = Problem.of(spec), _tracked(spec), None, _own_pace(spec.plant)
    if tracked:
        spec, job, pace = _with_job(problem, tracked)
    plant, p, T = spec.plant, spec.plant.outputs, np.eye(spec.plant.set.n)
    if plant.hidden and spec.options.K is None:
        T = filter_basis(plant, tracked, pace)
    T_inv = np.linalg.inv(T)
    plant = replace(plant, set=plant.set.in_coordinates(T_inv, np.eye(plant.set.m)))
    if job:
        x_size, u_size = _sizes(plant, tracked, job.span, pace)
    else:
        natural, u_size = natural_scales(plant.set.A, plant.set.B, pace)[0], problem.u_size
        x_size = np.concatenate([problem.x_size[:p], natural[p:] * (problem.x_size / natural)[:p].max()])
    declared = _declared_noise(spec, T)
    least = np.where(declared.reading_error > 0, LEAST_NOISE, ASSUMED_NOISE) * x_size[:p]
    noise, given = replace(declared, sensor=np.maximum(declared.sensor, least)), _given_limits(spec)
    endless = np.full(plant.set.m, np.inf)
    limits = Span(given.low - plant.u_op, given.high - plant.u_op) if given else Span(-endless, endless)
    Q = symmetric(T_inv.T @ problem.Q @ T_inv)
    return Setting(spec, plant, T, job, limits, pace, x_size, u_size, declared, noise, Q, problem.R)


def _with_job(problem: Problem, tracked: tuple[int, ...]) -> tuple[Spec, Job, int]:
    """The spec with ranges that hold the job, the job, and its pace."""
    spec, plant = problem.spec, problem.spec.plant
    setpoint = _setpoint(problem, tracked, _given_limits(spec))
    span = setpoint.span.high - setpoint.span.low
    if _given_limits(spec) is None:
        spec = replace(spec, input_range=_default_reach(plant, tracked, span))
    limits = _given_limits(spec)
    assert limits is not None
    pace = max(crossing_steps(plant, tracked, span, limits) - plant.delay, plant.set.n, 3)
    has_span = spec.setpoint and (spec.setpoint.span.high > spec.setpoint.span.low).all()
    if spec.state_range is None and not has_span:
        spec = replace(spec, state_range=_reading_ranges(spec, _sizes(plant, tracked, span, pace)[0]))
    job = default_job(plant, setpoint, limits, spec.link_delay)
    return _starting_the_job(spec, job) if spec.setpoint else spec, job, pace


def _starting_the_job(spec: Spec, job: Job) -> Spec:
    """Unless `[simulation]` says otherwise, a run is as long as the job, and starts at rest at its first setpoint."""
    scenario, rows = spec.scenario, list(job.tracked)
    x0, rest = scenario.x0, steady_state(spec.plant.set.A, spec.plant.set.B, job.tracked)
    if x0 is None and rest:
        start = rest[0] @ (job.setpoints[0] - spec.plant.x_op[rows])
        x0 = np.linalg.lstsq(from_scenario(spec), start, rcond=None)[0]
    return replace(spec, scenario=replace(scenario, x0=x0, steps=scenario.steps or job.steps))


def from_scenario(spec: Spec) -> Matrix:
    """The plant's state from that of `[simulation]`. Of a true plant, only C is used: it says what is read."""
    plant, scenario = spec.plant, spec.scenario
    if not scenario.source:
        return np.eye(plant.set.n)
    if plant.given and len(scenario.A) == len(plant.given.A):
        return plant.given.T
    return np.pad(scenario.C, ((0, plant.hidden), (0, 0)))


def _tracked(spec: Spec) -> tuple[int, ...]:
    """Without a setpoint, the first readings are held at the operating point, if a load estimate can do that."""
    if spec.setpoint:
        return spec.setpoint.tracked
    plant, first = spec.plant, tuple(range(spec.plant.set.m))
    only_the_link = spec.link_delay and not (plant.hidden or plant.delay) and plant.basis != "identified"
    if only_the_link or spec.options.cost_ratio is not None or plant.outputs < len(first):
        return ()
    return first if steady_state(plant.set.A, plant.set.B, first) else ()


def _given_limits(spec: Spec) -> Span | None:
    if spec.actuator or spec.input_range is None:
        return spec.actuator
    return Span(spec.plant.u_op - spec.input_range, spec.plant.u_op + spec.input_range)


def _setpoint(problem: Problem, tracked: tuple[int, ...], limits: Span | None) -> Setpoint:
    """The spec's own. Where it has no span, steps of a typical size stand for what may upset the plant."""
    spec, rows = problem.spec, list(tracked)
    plant, given = spec.plant, spec.setpoint
    half = problem.x_size[rows]
    if plant.excursion.any() and spec.state_range is None:
        half = plant.excursion[rows] / 2
    elif limits and spec.state_range is None and spec.scenario.x0 is None:
        half = _step_response(plant, _own_pace(plant))[rows] @ limits.room(plant.u_op) / 3
    if given is None:
        return Setpoint(tracked, Span(plant.x_op[rows] - half, plant.x_op[rows] + half), plant.x_op[rows])
    half = np.where(given.span.high > given.span.low, 0, half)
    return replace(given, span=Span(given.span.low - half, given.span.high + half))


def _own_pace(plant: Plant) -> int:
    """The slowest time constant that is not nearly an integrator's, and no less than the dead time."""
    poles = np.linalg.eigvals(plant.set.A).astype(complex)
    rates = np.abs(np.log(poles[np.abs(poles) > 1e-9]))
    times = 1 / rates[rates * OWN_PACE[2] > 1]
    slowest = max([*times, *[OWN_PACE[1]] * (len(times) < len(rates)), OWN_PACE[0], plant.delay])
    return round(slowest)


def _step_response(plant: Plant, steps: int) -> Matrix:
    """The furthest that each state moves in that many steps, after a unit step of each input."""
    x = furthest = np.zeros_like(plant.set.B)
    for _ in range(max(steps, plant.set.n)):
        x = plant.set.A @ x + plant.set.B
        furthest = np.maximum(furthest, np.abs(x))
    return furthest


def _sizes(plant: Plant, tracked: tuple[int, ...], span: Vector, steps: int) -> tuple[Vector, Vector]:
    """Each input's size moves the tracked readings by their span in that many steps."""
    response, rows = _step_response(plant, steps), list(tracked)
    u = 1 / np.linalg.norm(response[rows] / span[:, None], axis=0)
    natural = natural_scales(plant.set.A, plant.set.B, steps)[0]
    x = np.maximum(response @ u, 0.1 * natural * (span / natural[rows]).min())
    x[rows] = span
    return x, u


def _default_reach(plant: Plant, tracked: tuple[int, ...], span: Vector) -> Vector:
    """How far the input may go where the spec does not say: as far as in the log, or enough for brisk steps."""
    rest = steady_state(plant.set.A, plant.set.B, tracked)
    assert rest is not None
    reach = _sizes(plant, tracked, span, _own_pace(plant) // 2)[1]
    if plant.record:
        reach = np.abs(np.vstack(plant.record.segments)[:, -plant.set.m :] - plant.u_op).max(axis=0)
    return two_digits(np.maximum(reach, np.abs(rest[1]) @ span))


def _reading_ranges(spec: Spec, x_size: Vector) -> Vector:
    """Room for a job whose span the spec does not give."""
    plant, scenario = spec.plant, spec.scenario
    start = 0 if scenario.x0 is None else np.abs(scenario.C @ scenario.x0)
    sizes = np.maximum(np.maximum(x_size, plant.excursion)[: plant.outputs], start)
    return np.pad(two_digits(ROOM * sizes), (0, plant.hidden), constant_values=np.inf)


def _declared_noise(spec: Spec, basis: Matrix) -> Noise:
    """That of `[simulation]`, which the log fills in, or else that of the log or of `[tolerate]`."""
    plant, scenario, none = spec.plant, spec.scenario, np.zeros(spec.plant.outputs)
    log, first = plant.noise or LogNoise(none, none, none, none), np.eye(plant.set.n, plant.outputs)
    sensor, quantum = scenario.sensor_noise, scenario.resolution
    if not scenario.reading_error.any():
        sensor, quantum = log.before_rounding(), log.quantum
        sensor = np.where(log.sensor > 0, sensor, spec.sensor_noise[: plant.outputs] / math.sqrt(3))
    push = first * log.push if scenario.source else first[:, :0]
    if scenario.process_noise is not None:
        push = from_scenario(spec) @ scenario.process_noise
    return Noise(sensor, none if quantum is None else quantum, basis @ push)
