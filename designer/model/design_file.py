"""The file `design.json`: its formats, a reader for each, and the hash that names a design."""

import hashlib
import json
import re
from collections.abc import Callable
from typing import Any, cast

from designer.base.document import Section
from designer.base.errors import InputError
from designer.base.files import PathLike, read_text, write_text
from designer.base.limits import MAX_H, MAX_SLEEP, check_size
from designer.model import simulation
from designer.model.board import read_board
from designer.model.design_content import DesignContent
from designer.model.integers import SMALL_INT, Integers
from designer.model.plant import Plant
from designer.model.records import SearchRecord, TableProof

FORMAT = 1
# Frozen: boards hold hashes that were made from exactly these keys of `integers`.
FORMAT_1_INTEGERS = (
    *("states", "inputs", "K", "K_shifts", "L", "L_shift", "weight", "sigma1", "sigma2", "keep", "inverse_theta"),
    *("floor", "eta_max", "beta", "sleep_floor", "sleep_inverse_theta", "tables"),
)


def design_hash(design: DesignContent) -> int:
    """Identifies the controller in frames: 30 bits of SHA-256 over its timing and integers."""
    integers = design.integers.to_json()
    content = [design.dt, design.h, design.plant.lags, {key: integers[key] for key in FORMAT_1_INTEGERS}]
    return int.from_bytes(hashlib.sha256(json.dumps(content, sort_keys=True).encode()).digest()[:4]) & SMALL_INT


def to_json(design: DesignContent) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "hash": design_hash(design) if design.stored_hash is None else design.stored_hash,
        "method": design.method,
        "dt": design.dt,
        "h": design.h,
        "K": design.K.tolist(),
        "Omega": design.Omega.tolist(),
        "P": design.P.tolist(),
        "sigma1": design.sigma1,
        "sigma2": design.sigma2,
        "theta": design.theta,
        "lambda": design.lam,
        "decay": design.decay,
        "floor": design.floor,
        "max_sleep": design.max_sleep,
        "range": {"state": design.state_range.tolist(), "input": design.input_range.tolist()},
        "tolerate": {"sensor_noise": design.sensor_noise.tolist(), "disturbance": design.disturbance.tolist()},
        "warnings": list(design.warnings),
        "plant": design.plant.to_json(),
        "multipliers": design.multipliers.tolist(),
        "noise_multipliers": design.noise_multipliers.tolist(),
        "table_proof": design.table_proof,
        "integers": design.integers.to_json(),
        "cost": {"Q": design.Q.tolist(), "R": design.R.tolist()},
        "scenario": design.scenario.to_json(),
        "board": design.board,
        "search": design.search,
    }


def write(design: DesignContent, path: PathLike) -> None:
    text = json.dumps(to_json(design), indent=1, allow_nan=False)
    one_row_a_line = re.sub(r"\[\n[-+.,\de\s]*\]", lambda row: json.dumps(json.loads(row[0])), text)
    write_text(path, one_row_a_line + "\n")


def read(path: PathLike) -> DesignContent:
    text = read_text(path, "design")
    try:
        data = json.loads(text)
        if not isinstance(data, dict):
            raise InputError("it is not a JSON object.")
        version = Section(data).integer("format", 1, SMALL_INT)
        if version in READERS:
            return READERS[version](Section(data))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is damaged, or is not a design: {str(error).removesuffix(' Add it.').rstrip('.')}. "
            "Restore it, or make it again with `quietloop design`."
        ) from None
    raise InputError(f"{path} has format {version}, newer than this release's {FORMAT}. Upgrade Quietloop.")


def _read_format_1(table: Section) -> DesignContent:
    K = table.matrix("K")
    m, n = K.shape
    check_size(n, m)
    dt = table.positive("dt")
    plant = Plant.from_json(table.table("plant"), n, m)
    ranges, tolerate, cost = table.table("range"), table.table("tolerate"), table.table("cost")
    scenario = table.table("scenario", simulation.STORED_KEYS)
    for key in ("x0", "steps"):
        scenario.raw(key)
    return DesignContent(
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
        table_proof=cast(TableProof, table.table("table_proof").data),
        noise_multipliers=table.vector("noise_multipliers"),
        Q=cost.weight("Q", n, definite=False),
        R=cost.weight("R", m, definite=True),
        scenario=simulation.read_simulation(scenario, plant, dt),
        board=read_board(table, plant),
        warnings=table.texts("warnings"),
        search=cast(SearchRecord, table.table("search").data),
        stored_hash=table.integer("hash", 0, SMALL_INT),
    )


READERS: dict[int, Callable[[Section], DesignContent]] = {1: _read_format_1}
