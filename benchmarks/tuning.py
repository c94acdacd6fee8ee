"""Tuned designs beside the paper's figures and periodic LQR, and untuned designs for seven plants.

Prints the tables of docs/tuning.md. Every run is on MicroPython's unix port.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import json
import time
import tomllib
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from memory import peak_bytes

import quietloop
from designer import paper_example

SCHEMES = ("ets", "sts")
TARGET = "micropython"
# A data seed, the operating point, and whether the spec also has goal.decay and [range].
PAPER_CASES = ((0, "origin", False), (1, "mean", False), (2, "origin", True), (3, "mean", True))


def show_table(title: str, header: list[str], rows: Iterable[list[Any]]) -> None:
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def timed(spec: dict[str, Any]) -> tuple[quietloop.Design, str]:
    start = time.perf_counter()
    design = quietloop.design(spec, progress=False)
    return design, f"{time.perf_counter() - start:.1f} s"


def paper_rows() -> Iterator[list[Any]]:
    yield ["the paper", 10, 22, "", ""]
    for seed, point, demanding in PAPER_CASES:
        spec, data = tomllib.loads(paper_example.SPEC.format(bound=0.01)), paper_example.noisy_data(seed=seed)
        spec["log"] = {"states": data[:, :2], "inputs": data[:, 2:], "operating_point": point}
        if demanding:
            spec["goal"]["decay"], spec["range"] = 0.995, {"state": [20, 5], "input": [40]}
        design, seconds = timed(spec)
        runs = [quietloop.run(design, scheme, TARGET).summary for scheme in SCHEMES]
        name = f"seed {seed}, {point}" + ", decay 0.995 and ranges" * demanding
        yield [name, *map(sent_and_cost, [*runs, design.search["periodic"]]), seconds]


def sent_and_cost(figures: dict[str, Any]) -> str:
    return f"{figures['transmissions']:.0f} at {figures['cost_ratio']:.3f}"


def kick_rows() -> Iterator[list[Any]]:
    plant = {"A": paper_example.A, "B": paper_example.B, "continuous": True}
    kicks = {"kick": [0, 1], "kick_every": 400, "sensor_noise": 0.005, "steps": 40_000}
    goal = {"Q": 1, "R": 0.01, "cost_ratio": 1.1}
    design, seconds = timed({"dt": paper_example.DT, "plant": plant, "goal": goal, "simulation": kicks})
    periodic = design.search["periodic"]
    for seed in design.search["seeds"]:
        run = quietloop.run(design, "ets", TARGET, seed=seed).summary
        saving = f"{periodic['transmissions'] / run['transmissions']:.1f}×"
        yield [seed, sent_and_cost(run), f"{sent_and_cost(periodic)}, period {periodic['period']}", saving, seconds]


def plant_row(plant: dict[str, Any]) -> list[Any]:
    spec = {"dt": plant["dt"], "plant": {key: plant[key] for key in ("A", "B", "continuous")}}
    design, seconds = timed(spec)
    scs_seconds = timed(spec | {"solver": "scs"})[1]
    peak = peak_bytes() / 2**20
    radius = max(bound.radius for bound in quietloop.verify(design).bounds.values())
    runs = [quietloop.run(design, scheme, TARGET).summary for scheme in SCHEMES]
    left = max(np.linalg.norm(run["final_state"]) for run in runs) / np.linalg.norm(design.scenario.x0)
    sent = f"{runs[0]['transmissions']}, {runs[1]['transmissions']} in {runs[0]['steps']}"
    size = f"{design.n}, {design.m}"
    return [plant["name"], size, f"{seconds}, {scs_seconds}", f"{peak:.0f} MB", f"{radius:.3f}", sent, f"{left:.2%}"]


def report() -> None:
    plants = json.loads(Path(__file__).with_name("plants.json").read_text())
    # Each plant gets a new process, for a peak memory of its own.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        untuned = list(pool.map(plant_row, plants))
    header = ["data and spec", "ETS", "STS", "best periodic LQR", "design time"]
    show_table("The paper's scenario: transmissions at a cost ratio", header, paper_rows())
    header = ["seed", "ETS", "best periodic LQR, over these seeds", "fewer by", "design time"]
    show_table("Kicks and sensor noise: transmissions in 40,000 steps at a cost ratio", header, kick_rows())
    header = ["plant", "n, m", "Clarabel, SCS", "memory", "ultimate √V", "ETS, STS in steps", "final ‖x‖ of ‖x0‖"]
    show_table("Untuned, from `dt` and `[plant]` alone", header, untuned)


if __name__ == "__main__":
    report()
