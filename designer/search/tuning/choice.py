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
from designer.search.rounding.guarantees import proved_cost
from designer.search.rounding.round_design import finish
from designer.search.tuning.island import Island, Scored, pareto
from designer.search.tuning.kernel_trial import Baseline, measure
from designer.search.tuning.scenario import variants
from designer.search.tuning.space import Candidate
from designer.trusted.proof.figures import round_up
from designer.trusted.proof.verify import prove

CAUTION = 0.92  # of the allowance, under noise: other seeds cost a little more or less
NEARBY_EXCESS = 1.2  # of the allowance, under noise, on a plant that the model hold has wrong
WORTH_A_PROOF = 1.2  # times as many messages, for a design whose certificate proves `goal.cost_ratio`


def _finalists(islands: Sequence[Island]) -> list[Candidate]:
    """The best at the limit, then each island's, then ever cheaper ones in case rounding adds to the cost.

    Those that prove the cost ratio go first, if they are about as good.
    """
    front, aim = pareto([scored for island in islands for scored in island.front]), islands[0].target.cost_ratio

    def best(scores: Sequence[Scored], share: float) -> Scored:
        return min(scores, key=lambda scored: scored.loss(1 + (aim - 1) * share))

    if not front:
        return []
    chosen = [best(front, 1), best(front, 0.96), *(best(island.front, 1) for island in islands[1:2] if island.front)]
    chosen += [best(front, share) for share in (1.05, 1.1) if islands[0].target.settled is not None]
    chosen += [best(front, share) for share in (0.9, 0.8, 0.65, 0.4)] + [front[0]]
    for island in islands:
        if island.space.keeps_proof and island.loss <= islands[0].loss + math.log(WORTH_A_PROOF):
            chosen = [best(island.front, 1), best(island.front, 0.9), *chosen]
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
    nearby, nearby_limit = _nearby(problem, course), 1 + (limit - 1) * (NEARBY_EXCESS if scenario.is_random else 1)
    courses = [course, *nearby]
    lqr_costs = [lqr_cost, *(Baseline.on(problem, runs, [1]).costs[0] for runs in nearby)]
    passed: list[tuple[bool, float, Design]] = []
    for design in filter(allows, _proved(problem, base, _finalists(islands), holds_x0=islands[0].target.holds_x0)):
        outcomes = [measure(design, scheme, [run for runs in courses for run in runs]) for scheme in schemes]
        costs = np.max([[outcome.cost for outcome in runs] for runs in outcomes], axis=0)
        ratios = np.add.reduceat(costs, np.cumsum([0, *map(len, courses[:-1])])) / lqr_costs
        ratio, is_fragile = float(ratios[0]), bool((ratios[1:] > nearby_limit).any())
        lowest = min(lowest, ratio)
        if ratio > limit:
            continue
        sent = math.prod(sum(outcome.transmissions for outcome in runs) for runs in outcomes)
        if scenario.is_random and not is_fragile and ratio <= 1 + (limit - 1) * (1 + CAUTION) / 2:
            return design  # runs under noise are long, and the designs come best first
        passed.append((is_fragile, sent, design))
    if not passed:
        raise NoDesignError(_too_costly(limit, lowest, schemes))
    passed.sort(key=lambda entry: entry[:2])
    is_fragile, least, quietest = passed[0]
    rivals = (design for *rank, design in passed if rank <= [is_fragile, least * WORTH_A_PROOF ** len(schemes)])
    return next((design for design in rivals if _proves(design, limit)), quietest)


def _nearby(problem: Problem, course: list[Simulation]) -> list[list[Simulation]]:
    """Courses on other plants. Under noise only the model hold has any: half the course on each side of the model."""
    scenario = course[0]
    assert scenario.steps is not None
    if not scenario.is_random:
        return [[run] for run in variants(problem.spec, scenario)[1 : 10_000 // scenario.steps]]
    sides = (1, 2) if problem.spec.options.hold == "model" else ()
    return [[variants(problem.spec, run)[side] for run in course[: math.ceil(len(course) / 2)]] for side in sides]


def _proves(design: Design, limit: float) -> bool:
    cost = proved_cost(design) if design.plant.set.is_known and design.h == 1 else None
    return cost is not None and cost.ratio is not None and cost.ratio <= limit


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
