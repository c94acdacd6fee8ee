"""How tight the certified worst case is: beside the envelope of V, and beside the worst that a search can provoke.

python benchmarks/bounds.py
"""

import json
import math
import tomllib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import quietloop
from designer.base.arrays import Matrix, Vector
from designer.trusted.export.folder import firmware_files
from designer.trusted.proof.closed_loop import closed_loop
from designer.trusted.proof.verify import prove_decay
from host_bridge.in_process import Firmware

EXAMPLES = Path(__file__).parent.parent / "examples"
NAMES = ("paper_plant", "batch_reactor", "cart_pole", "motor_from_log", "pico_motor", "heater")
CART_POLE_RANGES = {"state": [1, 3, 0.5, 4], "input": [20]}


def harmful_signs(design: quietloop.Design, A: Matrix, B: Matrix, state: int, steps: int) -> tuple[Matrix, Matrix]:
    """The sensor errors and pushes that leave that state furthest out after `steps`, if every sample were sent."""
    loop, n, m, p = closed_loop(design.plant.set, design, design.delay), design.n, design.m, design.plant.outputs
    after = np.vstack([np.hstack([A, B]) @ loop.onward[: n + m], loop.onward[n + m :]])
    if design.S is None:  # the actuator's state is the reading
        after = after + after[:, loop.columns["c"]] @ loop.seen[:n]
    weight, noise, pushes = np.eye(loop.size)[state], [], []
    for _ in range(steps):
        noise.append(np.sign(weight @ after[:, loop.columns["reading"][:p]]))
        pushes.append(np.sign(weight[:p]))
        weight = weight @ after[:, : loop.size]
    return np.array(noise[::-1]), np.array(pushes[::-1])


@cache
def firmware_of(design: quietloop.Design) -> Firmware:
    return Firmware(firmware_files(quietloop.verify(design)))


def peaks(design: quietloop.Design, scheme: str, A: Matrix, B: Matrix, noise: Matrix, pushes: Matrix) -> Vector:
    """The largest true error of each reading at a sampling instant, under the firmware, from rest.

    The errors are given as shares of what the design tolerates. It must have no past samples.
    """
    firmware, plant, p = firmware_of(design), design.plant, design.plant.outputs
    trigger, hold = firmware.module("ql_trigger").Trigger(scheme), firmware.module("ql_hold").Hold()
    x, due, peak, pipe = np.zeros(design.n), 0, np.zeros(p), [np.zeros(design.m)] * plant.delay
    allowed, lsb = design.disturbance + plant.drift * (not design.integers.tracks), design.integers.input_lsb
    for step, (error, push) in enumerate(zip(noise * design.sensor_noise[:p], pushes * allowed[:p], strict=True)):
        if step == due:
            trigger.measure((x[:p] + plant.x_op[:p] + error).tolist())
            if trigger.step():
                hold.receive(trigger.message)
            due, peak = due + trigger.wait(), np.maximum(peak, np.abs(x[:p]))
        hold.step()
        pipe.append(hold.u * lsb - plant.u_op)
        x = A @ x + B @ pipe.pop(0)
        x[:p] += push
    return peak


def provoked(design: quietloop.Design, scheme: str, *, tries: int = 30, seed: int = 0) -> Vector:
    """The worst that is found for each reading: from the signs that harm a periodic loop most, by hill climbing."""
    rng, plants, p = np.random.default_rng(seed), design.plant.set, design.plant.outputs
    steps = int(np.clip(4 / (1 - design.decay), 100, 400))
    worst = np.zeros(p)
    for state in range(min(p, 4)):
        A, B = (plants.A, plants.B) if plants.is_known else plants.sample_boundary(rng)
        best, reached = np.hstack(harmful_signs(design, A, B, state, steps)), 0.0
        for attempt in range(tries):
            signs, start, width = best.copy(), rng.integers(steps), rng.integers(1, steps // 2)
            if attempt:
                signs[start : start + width] = rng.choice([-1.0, 1.0], 2 * p)
            found = peaks(design, scheme, A, B, signs[:, :p], signs[:, p:])
            worst = np.maximum(worst, found)
            if found[state] >= reached:
                best, reached = signs, found[state]
    return worst


def noisy_cart_pole(share: float) -> dict[str, Any]:
    spec = tomllib.loads((EXAMPLES / "cart_pole" / "spec.toml").read_text(encoding="utf-8"))
    spec["tolerate"]["sensor_noise"] = [share * size for size in CART_POLE_RANGES["state"]]
    return spec | {"range": CART_POLE_RANGES}


def specs() -> Iterator[tuple[str, Any]]:
    yield from ((name, EXAMPLES / name / "spec.toml") for name in NAMES)
    for plant in json.loads(Path(__file__).with_name("plants.json").read_text()):
        yield plant["name"], {"dt": plant["dt"], "plant": {key: plant[key] for key in ("A", "B", "continuous")}}


def report() -> None:
    print("| design | envelope over bound | bound over provoked: ETS | STS |\n|---|---|---|---|")
    rows = []
    for name, spec in specs():
        design = quietloop.design(spec, progress=False)
        bounds, p = quietloop.verify(design).bounds, min(design.plant.outputs, 4)
        ratios = np.full(3, np.inf)
        with np.errstate(all="ignore"):
            ratios[0] = np.median(prove_decay(design).bounds["ets"].state / bounds["ets"].state)
            for k, scheme in enumerate(design.schemes, 1):
                worst = (
                    provoked(design, scheme)
                    if design.sensor_noise.any() or design.disturbance.any()
                    else settled(design, scheme)
                )
                ratios[k] = (bounds[scheme].state[:p] / worst[:p]).min()
        rows.append(np.where(np.isfinite(ratios), ratios, np.nan))
        print(_row(name, rows[-1]), flush=True)
    print(_row("median", np.nanmedian(rows, axis=0)))
    print("\n| cart-pole: noise, of each range | worst case, of each range | steps sent |\n|---|---|---|")
    for share in (0.001, 0.005, 0.02):
        design = quietloop.design(noisy_cart_pole(share))
        worst = (quietloop.verify(design).bounds["ets"].state / design.state_range).max()
        scenario = {"sensor": {"bound": design.sensor_noise}, "simulation": {"steps": 5000}}
        print(f"| {share:.1%} | {worst:.0%} | {1 - quietloop.run(design, scenario=scenario).summary['saved']:.1%} |")


def settled(design: quietloop.Design, scheme: str) -> Vector:
    """The largest error long after the scenario's start. Without noise, the floor is all that there is to provoke."""
    steps = math.ceil(25 / (1 - design.decay))
    result = quietloop.run(design, scheme, "host", steps=min(2 * steps, 20_000))
    late = (result.trace["step"] > len(result.trace["step"]) / 2) & (result.trace["sampled"] > 0)
    return np.array([np.abs(result.trace[f"x{i + 1}"][late]).max() for i in range(design.n)])


def _row(name: str, ratios: Vector) -> str:
    return f"| {name} | {' | '.join('none' if np.isnan(ratio) else f'{ratio:.1f}' for ratio in ratios)} |"


if __name__ == "__main__":
    report()
