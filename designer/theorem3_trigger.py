"""The paper's data-driven self-trigger, run on the host."""

from designer.base.arrays import Vector
from designer.base.document import Section
from designer.base.errors import InputError
from designer.base.files import PathLike
from designer.model.design import Design, load_design
from designer.search.rounding.theorem3_tables import LiftedLmi
from designer.trusted.proof.theorem3_sets import LiftedData, lifted_sets


class Theorem3Trigger:
    """The paper's self-trigger on the host, with γ chosen for each state. The board's tables never promise more.

    It needs a design made with `tables = "theorem3"`, which holds the data.
    """

    def __init__(self, design: Design | PathLike) -> None:
        loaded = load_design(design)
        if loaded.table_proof.get("source") != "theorem3":
            raise InputError('This design holds no lifted data. Make it from a log, with `tables = "theorem3"`.')
        self.h, self.n, plants = loaded.h, loaded.n, loaded.plant.set
        data = LiftedData.from_json(Section(loaded.table_proof, "table_proof"), plants)
        sets = lifted_sets(plants, loaded, data, loaded.longest_sleep - loaded.h)
        self.lmis = {s: LiftedLmi(sets[s - 1], loaded) for s in range(self.h, len(sets) + 1, self.h)}

    def rho_bound(self, x: Vector, s: int) -> float:
        """The least ρ over Σˢ, at s steps after x was sent. The LMI has a solution where this is not negative."""
        x = Section({"x": x}).vector("x", self.n)
        if s not in self.lmis:
            raise InputError(f"s must be a multiple of h = {self.h} up to {len(self.lmis) * self.h}, but is {s}.")
        return float(x @ self.lmis[s].form(self.lmis[s].best_gamma(x[:, None])) @ x)

    def wait(self, x: Vector) -> int:
        """The steps until the next transmission: to the first sampling instant at which the LMI fails."""
        return next((s for s in self.lmis if self.rho_bound(x, s) < 0), (len(self.lmis) + 1) * self.h)
