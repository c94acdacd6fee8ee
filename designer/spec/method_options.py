"""The top-level keys of a spec that choose between the methods."""

from dataclasses import dataclass

from designer.base.document import Section
from designer.base.errors import InputError

METHOD_KEYS = ("method", "epsilon", "tables")
THEOREM3_NEEDS_DATA = (
    '`tables = "theorem3"` needs a log with a noise model. Remove that line: the tables for a known model are exact.'
)


@dataclass(frozen=True)
class MethodOptions:
    method: str
    epsilon: float | None = None  # ε of Theorem 2; None searches for it
    tables: str = "recursion"  # where the self-trigger's bounds on ρ come from


def read_method_options(spec: Section) -> MethodOptions:
    options = MethodOptions(
        method=spec.choice("method", ("lifted", "looped")),
        epsilon=spec.number("epsilon", -1e6, 1e6) if "epsilon" in spec else None,
        tables=spec.choice("tables", ("recursion", "theorem3")),
    )
    if options.epsilon is not None and options.method != "looped":
        raise InputError('`epsilon` belongs to the paper\'s Theorem 2. Set `method = "looped"`, or remove it.')
    if options.epsilon is not None and abs(1 + options.epsilon) < 1e-6:
        raise InputError("Theorem 2 has no solution at `epsilon` = -1. Change it, or leave it out to have it searched.")
    if options.tables == "theorem3" and "plant" in spec:
        raise InputError(THEOREM3_NEEDS_DATA)
    return options
