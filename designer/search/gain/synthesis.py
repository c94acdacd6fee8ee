"""Fills in what a spec leaves open, and returns the first good design that can be proved."""

import bisect
import functools
import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

from designer.base.errors import BoundTooWideError, NoDesignError, VerificationError
from designer.model.design import Design
from designer.model.float_law import simulate
from designer.model.law import Law
from designer.search.gain.lifted import LmiScalars
from designer.search.gain.methods import solve_law
from designer.search.problem.forecast import GOOD_RADIUS, growths, likely_growth, tight_radius
from designer.search.problem.frames import Coordinates, Problem, coordinates, nominal_rate
from designer.search.rounding.round_design import finish
from designer.spec.content import Spec
from designer.spec.options import Options, eta_rates, fastest_decay
from designer.trusted.proof.dissipation import check_condition

LOW_SIGMA = 0.003  # stands for periodic control, and unlike zero it keeps Ω finite
SIGMAS = (0.3, 0.15, 0.07, 0.03, 0.01)
LAST_SIGMAS = (0.0003, 0.0)
COST_ALLOWANCE = 1.15  # over the cost at LOW_SIGMA, for the largest σ that is taken
WANTED_RADIUS = 0.15  # a wider ultimate bound is worth a faster loop
LIKELY_RADIUS = 0.9  # a forecast that the proof will keep below 1
HOPELESS_RADIUS = 2.0  # a forecast that no choice of integers makes good
SLOWER = (0.4, 0.16, 0.05, 0.01)  # factors on the natural rate of decay
MARGINS = (0.05, 0.2)


@dataclass(frozen=True, eq=False)
class LawAttempt:
    """A solution of (C), before rounding."""

    problem: Problem
    frame: Coordinates
    settings: LmiScalars
    law: Law

    @functools.cached_property
    def radius(self) -> float:
        return tight_radius(self.problem, self.law, likely_growth(self.problem, self.law))

    @functools.cached_property
    def cost(self) -> float:
        problem, law = self.problem, self.law
        x0 = problem.x0 if problem.x0 is not None and problem.x0.any() else problem.x_size
        steps = min(math.ceil(math.log(0.01) / math.log(law.decay)) + law.h, 3000)
        return simulate(law, problem.plants.A, problem.plants.B, x0, steps, problem.Q, problem.R).cost

    def again(self, settings: LmiScalars) -> "LawAttempt | None":
        return _solved(self.problem, self.frame, settings)


def synthesise(spec: Spec) -> Design:
    """The untuned design. `NoDesignError` gives the cause, and `designer.search.advice` finds the fix.

    A design with a worst case comes first. Only where the noise rules that out does it return one without.
    """
    problem, reason = Problem.of(spec), None
    # Where ranges grow to make room for noise or drift, a faster loop would mostly amplify that noise.
    wanted = WANTED_RADIUS if len(growths(problem)) == 1 else GOOD_RADIUS
    for low in _low_attempts(problem, (LOW_SIGMA, *LAST_SIGMAS), wanted):
        hopeless = low.radius > HOPELESS_RADIUS
        for attempt in [low] * (reason is None) if hopeless else _widest_first(low):
            try:
                return _finish_with_margin(attempt)
            except VerificationError as error:
                reason = reason or error
    if spec.is_uncertain and isinstance(reason, BoundTooWideError):
        for low in itertools.islice(_low_attempts(problem, (LOW_SIGMA, *LAST_SIGMAS), math.inf), 2):
            for attempt in _widest_first(low):
                with suppress(VerificationError):
                    return finish(attempt.problem, attempt.law, worst_case=False)
    cause = f"the best candidate failed because {reason}" if reason else "condition (C) has no solution"
    raise NoDesignError(f"No certified design: {cause}.")


def is_feasible(spec: Spec) -> bool:
    """Whether (C) has a solution at the slowest decay and smallest σ that the spec allows. It is quick.

    Ranges, rounding and the ultimate bound are left out, so a design can still fail on them.
    """
    try:
        problem = Problem.of(spec)
        return _attempt(problem, _decays(problem)[-1], 0.0, ()) is not None
    except NoDesignError:
        return False


def is_promising(spec: Spec) -> bool:
    """Whether a design is likely, ranges and ultimate bound included. It rounds and proves nothing."""
    try:
        first = next(_low_attempts(Problem.of(spec), (LOW_SIGMA, 0.0), LIKELY_RADIUS), None)
    except NoDesignError:
        return False
    return first is not None and first.radius < LIKELY_RADIUS


def default_settings(options: Options, h: int, decay: float) -> LmiScalars:
    """With the σ that are left open at zero."""
    lam, theta, decay = eta_rates(options, h, decay)
    return LmiScalars(h, options.sigma1 or 0.0, options.sigma2 or 0.0, theta, lam, decay)


def with_sigma(options: Options, settings: LmiScalars, sigma: float) -> LmiScalars:
    """Sets each σ that the spec leaves open."""
    sigma1, sigma2 = (sigma if given is None else given for given in (options.sigma1, options.sigma2))
    return replace(settings, sigma1=sigma1, sigma2=sigma2)


def _attempt(problem: Problem, decay: float, sigma: float, hold_x0: tuple[str, ...]) -> LawAttempt | None:
    options, h = problem.spec.options, problem.spec.options.h or 1
    frame = coordinates(problem, h, decay, options.K, problem.Q, problem.R)
    if frame is None:
        return None
    settings = replace(with_sigma(options, default_settings(options, h, decay), sigma), hold_x0=hold_x0)
    return _solved(problem, frame, settings)


def _solved(problem: Problem, frame: Coordinates, settings: LmiScalars) -> LawAttempt | None:
    """Solvers return numbers for problems that have no solution, and inexact ones for some that do."""
    for margin in dict.fromkeys([settings.margin, max(settings.margin, MARGINS[0])]):
        asked = replace(settings, margin=margin)
        law = solve_law(problem, frame, asked, keep_gain=problem.spec.options.K is not None)
        if law is None:
            break
        with suppress(VerificationError):
            check_condition(problem.plants, law)
            return LawAttempt(problem, frame, asked, law)
    return None


def _natural_decay(problem: Problem) -> float:
    """Half the rate of the periodic loop, under LQR or the given gain."""
    options, h = problem.spec.options, problem.spec.options.h or 1
    frame = coordinates(problem, h, 1.0, options.K, problem.Q, problem.R)
    if frame is None and options.K is not None:
        raise NoDesignError(
            f"`controller.K` does not stabilise the plant at h = {h}: the loop's spectral radius is "
            f"{nominal_rate(problem, h, options.K):.6g} a step. The sign is u = K x."
        )
    if frame is None:
        raise NoDesignError(f"No certified design: no gain was found that stabilises the plant at h = {h}.")
    return float(max(math.sqrt(nominal_rate(problem, h, frame.K)), 0.7 ** (1 / h), fastest_decay(options, h)))


def _decays(problem: Problem) -> list[float]:
    """The goal, or else the natural decay and then slower and slower ones."""
    natural, goal = _natural_decay(problem), problem.spec.options.decay
    return [natural**factor for factor in (1, *SLOWER)] if goal is None else [goal]


def _low_attempts(problem: Problem, sigmas: tuple[float, ...], wanted: float) -> Iterator[LawAttempt]:
    """Solutions at a low σ, the most desirable first. Only as a last resort may x0 lie outside the region."""
    options, decays = problem.spec.options, _decays(problem)
    strays = problem.spec.state_range is not None and problem.x0 is not None and problem.x0.any()
    for hold_x0 in [("state", "input")] + [("input",)] * bool(strays):
        for sigma in sigmas if None in (options.sigma1, options.sigma2) else sigmas[:1]:
            solve = functools.cache(functools.partial(_attempt, problem, sigma=sigma, hold_x0=hold_x0))
            if solve(decays[0]) is None and solve(decays[-1]) is None:
                continue
            for number, attempt in enumerate(filter(None, map(solve, decays))):
                yield from dict.fromkeys([attempt] if number else [_sharpened(attempt, sigma, wanted), attempt])
                if attempt.radius > HOPELESS_RADIUS:
                    break  # a slower decay only widens it


def _sharpened(attempt: LawAttempt, sigma: float, wanted: float) -> LawAttempt:
    """A faster loop, where the ultimate bound is wider than wanted and that clearly narrows it."""
    problem, h = attempt.problem, attempt.law.h
    options = problem.spec.options
    if attempt.radius <= wanted:
        return attempt
    natural, decay = _natural_decay(problem), attempt.law.decay
    plans = [(problem, faster) for faster in (natural**0.1, natural**0.3, natural) if faster < decay]
    if options.R is None and options.K is None:
        bolder = replace(problem, R=problem.R / 30)
        plans.append((bolder, min(_natural_decay(bolder), decay)))
    plans += [(problem, max(decay**power, fastest_decay(options, h))) for power in (2, 5, 15)]
    best = attempt
    for plan in dict.fromkeys(plans):
        found = _attempt(*plan, sigma, attempt.settings.hold_x0) if plan != (problem, decay) else None
        if found is not None and found.radius < 0.8 * best.radius:
            best = found
        # Sensor noise grows with the gain, so a still faster loop would only be worse.
        if best.radius <= wanted or (plan[1] <= decay**2 and plan[1] < natural and best is not found):
            break
    return best


def _widest_first(low: LawAttempt) -> Iterator[LawAttempt]:
    """The largest σ that costs little more than `low`, then smaller ones."""
    options = low.problem.spec.options
    ladder = [with_sigma(options, low.settings, sigma) for sigma in SIGMAS]
    ladder = ladder * (None in (options.sigma1, options.sigma2))
    solve = functools.cache(low.again)

    def is_good(settings: LmiScalars) -> bool:
        attempt = solve(settings)
        if attempt is None or attempt.radius > max(1.5 * low.radius, WANTED_RADIUS):
            return False
        return settings is ladder[-1] or attempt.cost <= COST_ALLOWANCE * low.cost

    yield from filter(None, map(solve, ladder[bisect.bisect_left(ladder, True, key=is_good) :: 2]))
    yield low


def _finish_with_margin(attempt: LawAttempt) -> Design:
    """Solves again with more room if rounding loses the certificate."""
    try:
        return finish(attempt.problem, attempt.law)
    except VerificationError as error:
        for margin in MARGINS if attempt.radius < GOOD_RADIUS or not isinstance(error, BoundTooWideError) else ():
            wider = attempt.again(replace(attempt.settings, margin=margin))
            if wider is None:
                break
            try:
                return finish(wider.problem, wider.law)
            except VerificationError:
                continue
        raise error from None
