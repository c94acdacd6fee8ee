"""Fills in what a spec leaves open, and returns the first good design that can be proved."""

import math
from collections.abc import Iterator
from dataclasses import replace

from designer.design import Design
from designer.errors import NoDesignError, VerificationError
from designer.finish import finish
from designer.law import Law
from designer.lmi import Settings
from designer.methods import solve_law
from designer.options import Options, smallest_a
from designer.problem import Coordinates, Problem, coordinates, nominal_rate
from designer.reference import simulate
from designer.spec import Spec

SIGMAS = (0.3, 0.15, 0.07, 0.03, 0.01, 0.003, 0.001, 0.0)
COST_ALLOWANCE = 1.15  # over the periodic loop, for the largest σ that is taken
MARGINS = (0.01, 0.05, 0.2)


def synthesise(spec: Spec) -> Design:
    problem, options = Problem.of(spec), spec.options
    h, reason = options.h or 1, None
    for hold_x0 in [("state", "input")] + [("input",)] * (spec.state_range is not None):
        for decay in _decays(problem, h):
            frame = coordinates(problem, h, decay, options.K, problem.Q, problem.R)
            if frame is None:
                continue
            for settings, law in _laws(problem, frame, replace(default_settings(options, h, decay), hold_x0=hold_x0)):
                try:
                    return finish_with_margin(problem, frame, settings, law)
                except VerificationError as error:
                    reason = reason or error
    cause = f"the best candidate failed because {reason}" if reason else "condition (C) has no solution"
    raise NoDesignError(
        f"No certified design: {cause}. Try a slower `goal.decay`, a smaller h or σ, wider ranges, "
        "or a log with more excitation."
    )


def is_feasible(spec: Spec) -> bool:
    """Whether (C) has a solution at the slowest decay and smallest σ that the spec allows. It takes one solve.

    Ranges, rounding and the ultimate bound are left out, so a design can still fail on them.
    """
    try:
        problem, options = Problem.of(spec), spec.options
        h = options.h or 1
        decays = _decays(problem, h)
    except NoDesignError:
        return False
    frame = coordinates(problem, h, max(decays), options.K, problem.Q, problem.R) if decays else None
    if frame is None:
        return False
    settings = replace(default_settings(options, h, max(decays)), hold_x0=())
    return solve_law(problem, frame, settings, keep_gain=options.K is not None) is not None


def default_settings(options: Options, h: int, decay: float) -> Settings:
    """The slowest η that the decay allows, and the smallest θ that keeps η ≥ 0: together they send least."""
    lam = options.lam
    if lam is None:
        lam = min(1 - decay ** (2 * h) + 1e-12, 1 - 1e-12)
    elif 1 - lam > decay ** (2 * h) * (1 - 1e-12):
        decay = (1 - lam) ** (1 / (2 * h)) * (1 + 1e-15)
    return Settings(
        h, options.sigma1 or 0.0, options.sigma2 or 0.0, options.theta or (1 + 1e-14) / (1 - lam), lam, decay
    )


def finish_with_margin(problem: Problem, frame: Coordinates, settings: Settings, law: Law) -> Design:
    """Solves again with more room if rounding loses the certificate."""
    try:
        return finish(problem, law)
    except VerificationError as error:
        for margin in MARGINS[1:] if "ultimate bound" not in str(error) else ():
            wider = solve_law(
                problem, frame, replace(settings, margin=margin), keep_gain=problem.spec.options.K is not None
            )
            if wider is None:
                break
            try:
                return finish(problem, wider)
            except VerificationError:
                continue
        raise error from None


def _decays(problem: Problem, h: int) -> list[float]:
    """The goal, or else half the periodic loop's rate and then slower and slower."""
    options = problem.spec.options
    frame = coordinates(problem, h, 1.0, options.K, problem.Q, problem.R)
    if frame is None and options.K is not None:
        raise NoDesignError(
            f"`controller.K` does not stabilise the plant at h = {h}: the loop's spectral radius is "
            f"{nominal_rate(problem, h, options.K):.6g} a step. The sign is u = K x. Change K or h, or leave K out."
        )
    if frame is None:
        return []
    slowest_eta = smallest_a(options) ** (1 / (2 * h)) * (1 + 1e-9)
    natural = max(math.sqrt(nominal_rate(problem, h, frame.K)), 0.7 ** (1 / h), slowest_eta)
    if options.decay is not None:
        # A very slow goal can make the ultimate bound useless, where a faster decay would not.
        return [options.decay] + [natural] * (natural < options.decay)
    return [natural ** (0.4**k) for k in range(6)]


def _laws(problem: Problem, frame: Coordinates, base: Settings) -> Iterator[tuple[Settings, Law]]:
    """Laws from the largest σ down: first those that cost little more than periodic control, then the cheapest."""
    options = problem.spec.options
    ladder = [
        replace(
            base,
            sigma1=sigma if options.sigma1 is None else options.sigma1,
            sigma2=sigma if options.sigma2 is None else options.sigma2,
        )
        for sigma in SIGMAS
    ]
    ladder = list(dict.fromkeys(ladder))
    keep_gain = options.K is not None
    tightest = solve_law(problem, frame, ladder[-1], keep_gain=keep_gain)
    if tightest is None:
        return
    baseline = _cost(problem, tightest)
    for settings in ladder[:-1]:
        law = solve_law(problem, frame, settings, keep_gain=keep_gain)
        if law is not None and (settings is ladder[-2] or _cost(problem, law) <= COST_ALLOWANCE * baseline):
            yield settings, law
    yield ladder[-1], tightest


def _cost(problem: Problem, law: Law) -> float:
    x0 = problem.x0 if problem.x0 is not None and problem.x0.any() else problem.x_size
    steps = min(math.ceil(math.log(0.01) / math.log(law.decay)) + law.h, 3000)
    return simulate(law, problem.plants.A, problem.plants.B, x0, steps, problem.Q, problem.R).cost
