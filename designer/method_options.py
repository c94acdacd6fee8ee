"""The top-level keys of a spec that choose between the methods."""

from dataclasses import dataclass

from designer.fields import Table

METHOD_KEYS = ("method",)


@dataclass(frozen=True)
class MethodOptions:
    method: str


def read_method_options(spec: Table) -> MethodOptions:
    return MethodOptions(method=spec.choice("method", ("lifted",)))
