"""The changes that may cure a design from a log whose simple fit is wrong."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from designer.base.arrays import Matrix, show
from designer.base.document import Section
from designer.base.errors import InputError
from designer.model.design import Design
from designer.search.changes import Change, with_options
from designer.spec.content import Spec
from designer.spec.load import load_log_spec

GENTLER = (10, 300)  # factors on the cost of the input


def as_outputs(spec: Spec) -> Iterator[Change]:
    """`log.outputs` in place of `log.states`, without the keys that only states can have."""
    if spec.source is None or "states" not in spec.source[0].table("log") or not spec.plant.rivals:
        return
    tables = _tables(spec.source[0])
    tables["log"]["outputs"] = tables["log"].pop("states")
    only_for_states = [("log", "lags"), ("trigger", "h"), ("trigger", "max_sleep"), ("trigger", "sigma2")]
    dropped = [f"`{name}.{key}`" for name, key in only_for_states if tables.get(name, {}).pop(key, None) is not None]
    if spec.plant.basis not in ("statistical", "identified"):
        dropped += ["[noise]"] * bool(tables.pop("noise"))
    dropped += ["[controller]"] * bool(tables.pop("controller", None))
    rest = f", and leaving out {', '.join(dropped)}" * bool(dropped)
    yield from _reloaded(spec, tables, f"naming the readings as `log.outputs` in place of `log.states`{rest}")


def with_more_lags(spec: Spec) -> Iterator[Change]:
    """As many past samples as the best fit spans."""
    plant = spec.plant
    if spec.source is None or "states" not in spec.source[0].table("log") or not plant.rivals:
        return
    best, tables = plant.rivals[0], _tables(spec.source[0])
    lags = max(-(-len(best.A) // plant.outputs) - 1 + best.delay, tables["log"].get("lags", 0) + 1)
    tables["log"]["lags"] = lags
    yield from _reloaded(spec, tables, f"`log.lags` = {lags}")


def gentler(spec: Spec, refuted: Design) -> Iterator[Change]:
    """A lower gain than that of the design which failed, with no `goal.decay` to force it up again."""
    if spec.options.K is not None:
        yield Change(with_options(spec, K=None), "leaving out `controller.K`")
        return
    for factor in GENTLER:
        # Without `goal.Q`, the states' weight would grow with R.
        Q, R = _written(refuted.Q), _written(factor * refuted.R)
        words = f"a gentler loop, with `goal.R` = {R[1]}" + f" and `goal.Q` = {Q[1]}" * (spec.options.Q is None)
        words += ", and no `goal.decay`" * (spec.options.decay is not None)
        if spec.options.Q is not None or not spec.plant.filtered:
            yield Change(
                with_options(spec, Q=Q[0] if spec.options.Q is None else spec.options.Q, R=R[0], decay=None), words
            )


def _written(weight: Matrix) -> tuple[Matrix, str]:
    """Its diagonal to two digits, as a matrix and as it is written in a spec."""
    rounded = np.diag([float(f"{entry:.2g}") for entry in np.diag(weight)])
    return rounded, f"{rounded[0, 0]:g}" if len(rounded) == 1 else f"[{', '.join(map(show, rounded))}]"


def _tables(spec: Section) -> dict[str, Any]:
    return {
        key: dict(spec.table(key).data) if isinstance(value, Mapping) else value for key, value in spec.data.items()
    }


def _reloaded(spec: Spec, tables: dict[str, Any], words: str) -> Iterator[Change]:
    assert spec.source is not None
    try:
        changed = load_log_spec(Section(tables), spec.source[1])
    except InputError:
        return
    yield Change(changed, words)
