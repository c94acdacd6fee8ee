"""A finished design, and its file `design.json`."""

import hashlib
import json
import re
from dataclasses import dataclass, field
from typing import Any

from designer import scenario
from designer.arrays import Matrix, Vector
from designer.board_spec import read_board
from designer.errors import InputError
from designer.fields import Table
from designer.files import PathLike, read_text, write_text
from designer.integers import SMALL_INT, Integers
from designer.law import Law
from designer.limits import MAX_H, MAX_SLEEP
from designer.plant import Plant, check_size

FORMAT = 1


@dataclass(frozen=True, eq=False)
class Design(Law):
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
    table_proof: dict[str, Any]  # read by `designer.table_proof`
    noise_multipliers: Vector  # ε of the recursion that bounds how errors grow while an input is held
    Q: Matrix
    R: Matrix
    scenario: scenario.Scenario
    board: dict[str, Any]
    warnings: tuple[str, ...] = ()
    search: dict[str, Any] = field(default_factory=dict)  # what the search measured; no part of the certificate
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

    @property
    def hash(self) -> int:
        """Identifies the controller in frames: 30 bits of SHA-256 over its timing and integers."""
        content = json.dumps([self.dt, self.h, self.plant.lags, self.integers.to_json()], sort_keys=True)
        return int.from_bytes(hashlib.sha256(content.encode()).digest()[:4]) & SMALL_INT

    def to_json(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "hash": self.hash if self.stored_hash is None else self.stored_hash,
            "method": self.method,
            "dt": self.dt,
            "h": self.h,
            "K": self.K.tolist(),
            "Omega": self.Omega.tolist(),
            "P": self.P.tolist(),
            "sigma1": self.sigma1,
            "sigma2": self.sigma2,
            "theta": self.theta,
            "lambda": self.lam,
            "decay": self.decay,
            "floor": self.floor,
            "max_sleep": self.max_sleep,
            "range": {"state": self.state_range.tolist(), "input": self.input_range.tolist()},
            "tolerate": {"sensor_noise": self.sensor_noise.tolist(), "disturbance": self.disturbance.tolist()},
            "warnings": list(self.warnings),
            "plant": self.plant.to_json(),
            "multipliers": self.multipliers.tolist(),
            "noise_multipliers": self.noise_multipliers.tolist(),
            "table_proof": self.table_proof,
            "integers": self.integers.to_json(),
            "cost": {"Q": self.Q.tolist(), "R": self.R.tolist()},
            "scenario": self.scenario.to_json(),
            "board": self.board,
            "search": self.search,
        }

    def save(self, path: PathLike) -> None:
        text = json.dumps(self.to_json(), indent=1, allow_nan=False)
        one_row_a_line = re.sub(r"\[\n[-+.,\de\s]*\]", lambda row: json.dumps(json.loads(row[0])), text)
        write_text(path, one_row_a_line + "\n")


def load_design(source: Design | PathLike) -> Design:
    """Reads `design.json`, checking its form. `verify` checks what it claims."""
    if isinstance(source, Design):
        return source
    text = read_text(source, "design")
    try:
        data = json.loads(text)
        if not isinstance(data, dict):
            raise InputError("it is not a JSON object.")
        version = Table(data).integer("format", 1, SMALL_INT)
        if version == FORMAT:
            return design_from_json(data)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{source} is damaged, or is not a design: {str(error).removesuffix(' Add it.').rstrip('.')}. "
            "Restore it, or make it again with `quietloop design`."
        ) from None
    raise InputError(f"{source} has format {version}, newer than this release's {FORMAT}. Upgrade Quietloop.")


def design_from_json(data: dict[str, Any]) -> Design:
    table = Table(data)
    K = table.matrix("K")
    m, n = K.shape
    check_size(n, m)
    dt = table.positive("dt")
    plant = Plant.from_json(table.table("plant"), n, m)
    ranges, tolerate, cost = table.table("range"), table.table("tolerate"), table.table("cost")
    simulation = table.table("scenario", scenario.KEYS)
    for key in ("x0", "steps"):
        simulation.raw(key)
    return Design(
        h=table.integer("h", 1, MAX_H),
        K=K,
        Omega=table.matrix("Omega", n, n),
        P=table.matrix("P", n, n),
        sigma1=table.number("sigma1", 0),
        sigma2=table.number("sigma2", 0),
        theta=table.positive("theta"),
        lam=table.positive("lambda"),
        decay=table.positive("decay"),
        floor=table.number("floor", 0),
        multipliers=table.vector("multipliers"),
        dt=dt,
        method=table.text("method"),
        max_sleep=table.integer("max_sleep", 1, MAX_SLEEP),
        plant=plant,
        state_range=ranges.bounds("state", n, positive=True),
        input_range=ranges.bounds("input", m, positive=True),
        sensor_noise=tolerate.bounds("sensor_noise", n),
        disturbance=tolerate.bounds("disturbance", n),
        integers=Integers.from_json(table.table("integers"), n, m),
        table_proof=table.table("table_proof").data,
        noise_multipliers=table.vector("noise_multipliers"),
        Q=cost.weight("Q", n, definite=False),
        R=cost.weight("R", m, definite=True),
        scenario=scenario.read_scenario(simulation, plant, dt),
        board=read_board(table, plant),
        warnings=table.texts("warnings"),
        search=table.table("search").data,
        stored_hash=table.integer("hash", 0, SMALL_INT),
    )
