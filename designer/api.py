"""The designer's front door."""

import sys
from collections.abc import Mapping
from typing import Any

from designer.base.errors import NoDesignError
from designer.base.files import PathLike
from designer.base.limits import check_kicks, check_work
from designer.model.design import Design
from designer.search.cross_check import cross_checked
from designer.search.rounding.guarantees import with_guarantees
from designer.spec.content import Spec
from designer.spec.load import load_spec


def check_limits(spec: Spec) -> None:
    """Refuses what would take too long."""
    plants = spec.plant.set
    check_work(plants.n, plants.m, spec.options.h or 1, known=plants.is_known)
    if spec.options.cost_ratio is not None and spec.scenario.kick.any():
        check_kicks(spec.scenario.kick_every)


def design(spec: Spec | PathLike | Mapping[str, Any], *, progress: bool = True) -> Design:
    """A verified design for a spec file, or for a dictionary with the same keys.

    With a filter or `goal.cost_ratio` it is tuned, and `progress` reports each round on stderr.
    """
    loaded = load_spec(spec)
    check_limits(loaded)

    def report(news: str) -> None:
        if progress:
            print(f"Tuning: {news}", file=sys.stderr, flush=True)

    if loaded.plant.filtered:
        from designer.search.tracking.choice import design_filtered

        return design_filtered(loaded, report)
    from designer.search.gain.synthesis import synthesise  # after the spec, so that bad input does not wait for cvxpy

    try:
        untuned = cross_checked(synthesise(loaded), loaded.plant, loaded.link_delay)
    except NoDesignError as error:
        from designer.search.advice import advice

        raise NoDesignError(f"{error} {advice(loaded)}".rstrip()) from None
    if loaded.options.cost_ratio is None:
        return with_guarantees(untuned)
    from designer.search.tuning.rounds import tune

    return with_guarantees(tune(loaded, untuned, report))
