"""From a filtered spec to a proved design: tune, prove the best law that can be proved, and measure its kernel."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from designer.base.arrays import spectral_radius, symmetric
from designer.base.errors import InputError, NoDesignError, VerificationError
from designer.model.design import Design
from designer.model.law import Law
from designer.search.rounding.filtered import finish_filtered
from designer.search.rounding.fixed_point import with_floor
from designer.search.rounding.guarantees import with_guarantees
from designer.search.tracking.for_cost import ForCost
from designer.search.tracking.for_job import ForJob
from designer.search.tracking.setting import Setting, settle
from designer.search.tracking.space import Laws, Space
from designer.search.tracking.tuning import Tuner
from designer.spec.content import Spec
from designer.trusted.proof.verify import prove

PROOFS = 4  # how many of the best laws are given to the prover


def design_filtered(spec: Spec, progress: Callable[[str], None]) -> Design:
    with _space_of(spec) as space:
        tuned = ForJob(space, progress) if space.setting.job else ForCost(space, progress)
    progress("proving the best law, and running its integer kernel")
    design = _first_proved(space, tuned.finalists)
    return replace(design, search=tuned.record(design))


def untuned_filtered(spec: Spec) -> Design:
    """A proved design from the laws at which tuning would start. It shows quickly that the spec has one."""
    with _space_of(spec) as space:
        starts = space.laws(Tuner(space).starts)
    return _first_proved(space, starts)


@contextmanager
def _space_of(spec: Spec) -> Iterator[Space]:
    """The plant is known to be stabilisable, so a Riccati equation that fails within is the filter's."""
    setting = settle(spec)
    _check_goal(setting)
    try:
        yield Space(setting)
    except np.linalg.LinAlgError:
        slow = "does not decay" if spec.options.decay is None else "decays more slowly than `goal.decay`"
        raise NoDesignError(
            f"No filter was found: a mode that {slow} hardly shows in the readings. Add a reading of it."
        ) from None


def _check_goal(setting: Setting) -> None:
    options, plants = setting.spec.options, setting.plant.set
    if options.error_ratio is not None and setting.job is None:
        raise InputError(
            "`goal.error_ratio` is for a design that follows a setpoint, and this one does not. "
            "Add [setpoint], or use `goal.cost_ratio`."
        )
    if options.K is not None and (rate := spectral_radius(plants.A + plants.B @ options.K)) >= (options.decay or 1):
        wanted = "stabilise the plant" if rate >= 1 else "reach `goal.decay`"
        raise NoDesignError(
            f"`controller.K` does not {wanted}: with u = K x, the slowest mode has magnitude {rate:.6g} per step. "
            "Check its sign, or remove it."
        )


def _first_proved(space: Space, finalists: Laws) -> Design:
    setting = space.setting
    if not (finalists.exposure < 1).any():
        raise NoDesignError(_too_uncertain(setting, float(finalists.exposure.min())))
    for attempt, i in enumerate(np.flatnonzero(finalists.exposure < 1)[:PROOFS]):
        law = finalists.law(i, space.blank, setting.spec.options.hold)
        try:
            return _finish(setting, replace(law, Omega=law.Omega / 2**attempt))
        except VerificationError as error:
            failure = error
    raise NoDesignError(
        f"No controller could be proved once it was rounded to integers: {failure}. "
        "Narrow [range] or [setpoint], sample less often, or leave more of [goal] and [trigger] open."
    )


def _finish(setting: Setting, law: Law) -> Design:
    """A given floor is in units of V, which only the proof settles, so it replaces the tuned one afterwards."""
    spec, Q = setting.spec, symmetric(setting.basis.T @ setting.Q @ setting.basis)
    design, floor = finish_filtered(spec, law, Q, setting.R, guarantees=False), spec.options.floor
    if floor is not None:
        design = replace(design, floor=floor, integers=with_floor(design.integers, design, floor))
    return prove(with_guarantees(design)).design


def _too_uncertain(setting: Setting, exposure: float) -> str:
    options = setting.spec.options
    other = ", or leave [controller] and [goal] open" * (options.K is not None or options.decay is not None)
    return (
        f"No controller was found that is stable on every plant that the log allows: their spread is about "
        f"{exposure:.2g} times too wide. Record a longer log, with larger and longer steps of each input{other}. "
        "`quietloop inspect` shows how much of the log the fit explains: if that is little, check the columns."
    )
