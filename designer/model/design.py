"""A finished design, as the public API gives it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from designer.base.files import PathLike
from designer.model import design_file
from designer.model.design_content import DesignContent


@dataclass(frozen=True, eq=False)
class Design(DesignContent):
    """A controller with all that is needed to recheck, export and run it."""

    @cached_property
    def hash(self) -> int:
        """Names the design in frames and in messages."""
        return design_file.design_hash(self)

    def to_json(self) -> dict[str, Any]:
        return design_file.to_json(self)

    def save(self, path: PathLike) -> None:
        design_file.write(self, path)


def load_design(source: Design | PathLike) -> Design:
    """Reads `design.json`, checking its form. `verify` checks what it claims."""
    return source if isinstance(source, Design) else Design(**vars(design_file.read(source)))
