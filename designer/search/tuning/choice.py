"""Proves the best candidates, and chooses among them by what their integer kernels do."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from designer.base.errors import NoDesignError, VerificationError
from designer.model.design import Design
from designer.model.law import Law
from designer.model.simulation import Simulation
from designer.search.gain.lifted import LmiScalars
from designer.search.gain.methods import solve_law
from designer.search.problem.frames import Problem, coordinates
from designer.search.rounding.round_design import finish
from designer.search.tuning.float_trial import variants
from designer.search.tuning.island import Island, Scored, pareto
from designer.search.tuning.kernel_trial import Baseline, measure
from designer.search.tuning.space import Candidate
from designer.trusted.proof.certificate import round_up
from designer.trusted.proof.verify import prove

CAUTION = 0.92  # of the allowance, under noise: other seeds cost a little more or less


def _finalists(islands: Sequence[Island]) -> list[Candidate]:
    """The best at the limit, then each island's, then ever cheaper ones in case rounding adds to the cost."""
    front, aim = pareto([scored for island in islands for scored in island.front]), islands[0].target.cost_ratio

    def best(scores: Sequence[Scored], share: float) -> Scored:
        return min(scores, key=lambda scored: scored.loss(1 + (aim - 1) * share))

    if not front:
        return []
    chosen = [best(front, 1), best(front, 0.96), *(best(island.front, 1) for island in islands[1:2] if island.front)]
    chosen += [best(front, share) for share in (1.05, 1.1) if islands[0].target.settled is not None]
    chosen += [best(front, share) for share in (0.9, 0.8, 0.65, 0.4)] + [front[0]]
    return [scored.candidate for scored in dict.fromkeys(chosen)]


def choose(
    problem: Problem,
    base: Design,
    course: list[Simulation],
    lqr_cost: float,
    limit: float,
    islands: Sequence[Island],
    allows: Callable[[Design], bool],
) -> Design:
    """The design whose kernels send least within the cost. One that stays there with some room comes first."""
    scenario, schemes, lowest = course[0], islands[0].target.schemes, math.inf
    assert scenario.steps is not None
    nearby = [] if scenario.is_random else variants(problem.plants, scenario)[1 : 10_000 // scenario.steps]
    nearby_costs = [Baseline.on(problem, [run], [1]).costs[0] for run in nearby]
    passed: list[tuple[bool, float, Design]] = []
    for design in filter(allows, _proved(problem, base, _finalists(islands), holds_x0=islands[0].target.holds_x0)):
        outcomes = [measure(design, scheme, course + nearby) for scheme in schemes]
        costs = np.max([[outcome.cost for outcome in runs] for runs in outcomes], axis=0)
        ratio = float(costs[: len(course)].sum() / lqr_cost)
        lowest = min(lowest, ratio)
        if ratio > limit:
            continue
        sent = math.prod(sum(outcome.transmissions for outcome in runs) for runs in outcomes)
        if scenario.is_random and ratio <= 1 + (limit - 1) * (1 + CAUTION) / 2:
            return design  # runs under noise are long, and the designs come best first
        passed.append((bool((costs[len(course) :] / nearby_costs > limit).any()), sent, design))
    if not passed:
        raise NoDesignError(_too_costly(limit, lowest, schemes))
    return min(passed, key=lambda entry: entry[:2])[2]


def _proved(problem: Problem, base: Design, finalists: list[Candidate], *, holds_x0: bool) -> Iterator[Design]:
    x0 = problem.x0
    assert x0 is not None
    worst_case = prove(base).bounds["ets"].is_proved  # tuning gives up no guarantee
    for candidate in finalists:
        law: Law | None = candidate.law
        if problem.spec.options.method_options.method != "lifted":
            law = _by_method(problem, candidate.law)
        if law is None:
            continue
        size = np.trace(np.linalg.solve(candidate.law.Omega, law.Omega)) / len(x0)
        try:
            design = finish(
                problem, law, deadband=candidate.deadband * size, sleep=candidate.sleep, worst_case=worst_case
            )
        except VerificationError:
            continue
        if x0 @ design.P @ x0 <= 1 or not holds_x0:
            yield design
    yield base


def _by_method(problem: Problem, law: Law) -> Law | None:
    """The spec's method finds Ω and P for the tuned gain, with the open σ lowered until it can."""
    options = problem.spec.options
    frame = coordinates(problem, law.h, law.decay, law.K, problem.Q, problem.R)
    shares = (1, 0.5, 0.2, 0.05) if None in (options.sigma1, options.sigma2) else (1,)
    for share in shares if frame is not None else ():
        sigma1, sigma2 = options.sigma1 or share * law.sigma1, options.sigma2 or share * law.sigma2
        assert frame is not None
        settings = LmiScalars(law.h, sigma1, sigma2, law.theta, law.lam, law.decay)
        if (found := solve_law(problem, frame, settings, keep_gain=True)) is not None:
            return found
    return None


def _too_costly(limit: float, lowest: float, schemes: Sequence[str]) -> str:
    message = f"No certified design was found within `goal.cost_ratio` = {limit:g}."
    if math.isinf(lowest):
        return f"{message} Every candidate diverged on [simulation]. Widen [range] to hold its x0 and kicks."
    other = ", or tune for one `goal.scheme`" * (len(schemes) > 1)
    return (
        f"{message} The cheapest costs {round_up(lowest, 4)} times every-step LQR. Raise cost_ratio above that, "
        f"or leave more of [trigger], [controller], [range] and `goal.decay` open{other}."
    )
