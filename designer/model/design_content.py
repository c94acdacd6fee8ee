"""All that a finished design holds."""

from dataclasses import dataclass, field

from designer.base.arrays import Matrix, Vector
from designer.model.board import Board
from designer.model.integers import Integers
from designer.model.law import Law
from designer.model.plant import Plant
from designer.model.records import SearchRecord, TableProof
from designer.model.simulation import Simulation


@dataclass(frozen=True, eq=False)
class DesignContent(Law):
    """A law as the firmware runs it, with all that is needed to recheck it. P is scaled so the region is V ≤ 1."""

    floor: float
    dt: float
    method: str
    max_sleep: int
    plant: Plant
    state_range: Vector
    input_range: Vector
    sensor_noise: Vector
    disturbance: Vector
    integers: Integers
    table_proof: TableProof
    noise_multipliers: Vector  # ε of the recursion that bounds how errors grow while an input is held
    Q: Matrix
    R: Matrix
    scenario: Simulation
    board: Board
    warnings: tuple[str, ...] = ()
    search: SearchRecord = field(default_factory=SearchRecord)
    stored_hash: int | None = None

    @property
    def n(self) -> int:
        return self.plant.set.n

    @property
    def m(self) -> int:
        return self.plant.set.m

    @property
    def longest_sleep(self) -> int:
        """The most steps that the self-trigger's tables justify."""
        return (len(self.integers.tables) + 1) * self.h
