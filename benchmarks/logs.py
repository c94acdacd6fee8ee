"""Logs: how often the true plant lies in the set, and how reading grows with the rows.

python benchmarks/logs.py
"""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.signal

from designer.base.arrays import Matrix, spectral_radius
from designer.base.document import Section
from designer.logs.identify.study import Study
from designer.logs.read.columns import MAX_ROWS

KINDS = ("energy", "pointwise", "measurement", "statistical")
EXPERIMENTS = 200
CONFIDENCE = 0.9  # low enough for 200 experiments to show a shortfall
CHILD = Path(__file__).with_name("memory.py").read_text()
CHILD += """
import time
start = time.process_time()
import quietloop
try:
    quietloop.load_spec({"log": {"file": sys.argv[1], "states": ["x1", "x2"], "inputs": ["u"], "time": "t"}})
except quietloop.InputError as error:
    assert "too large" in str(error), error
print(time.process_time() - start, peak_bytes())
"""
NUMPY = """
import sys, time
start = time.process_time()
import numpy
numpy.loadtxt(sys.argv[1], delimiter=",", skiprows=1)
print(time.process_time() - start, 0)
"""


def draw_noise(rng: np.random.Generator, kind: str, rows: int, n: int) -> Matrix:
    """Noise for a bound of 1. For a bounded kind it is uniform, or on the bound: random, constant or alternating."""
    if kind == "statistical":
        return rng.standard_normal((rows, n)) @ np.triu(np.ones((n, n)))
    uniform, alternating = rng.uniform(-1, 1, (rows, n)), np.outer((-1.0) ** np.arange(rows), np.ones(n))
    W = [uniform, np.sign(uniform), np.ones((rows, n)), alternating][rng.integers(4)]
    return W * np.sqrt(rows) / np.linalg.norm(W, 2) if kind == "energy" else W


def experiment(kind: str, seed: int) -> tuple[float, float]:
    """A random plant, units, offset and segments. Both results are at most 1 if the set and its drift hold."""
    rng = np.random.default_rng([KINDS.index(kind), seed])
    n, m, logs, rows = rng.integers(1, 4), rng.integers(1, 3), rng.integers(1, 4), rng.integers(30, 200)
    A, B = rng.standard_normal((n, n)), rng.standard_normal((n, m))
    A *= rng.uniform(0.3, 1.01) / spectral_radius(A)
    centred, unit = rng.random() < 0.7, 10 ** rng.uniform(-3, 3, n + m)
    offset = rng.standard_normal(n + m) * 10 ** rng.uniform(0, 4) * centred
    size = 10 ** rng.uniform(-4, -2.5 if kind == "measurement" else -1, n)
    data = []
    for _ in range(logs):
        W, U = draw_noise(rng, kind, rows, n) * size, rng.uniform(-1, 1, (rows, m))
        X = np.tile(rng.standard_normal(n), (rows + 1, 1))
        for t in range(rows):
            X[t + 1] = A @ X[t] + B @ U[t] + W[t] * (kind != "measurement")
        if kind == "measurement":
            X = X[:-1] + W
        data.append((np.hstack([X, np.resize(U, (len(X), m))]) + offset) * unit)
    noise: dict[str, Any] = {"confidence": CONFIDENCE} if kind == "statistical" else {"bound": size * unit[:n]}
    log = {"data": data, "states": range(1, n + 1), "inputs": range(n + 1, n + m + 1)}
    spec = {"dt": 1, "log": log | {"operating_point": "mean" if centred else "origin"}, "noise": noise | {"kind": kind}}
    study = Study(Section(spec), Path())
    plant = study.fitted(study.noise)
    Z = np.hstack([A, B])
    point = np.concatenate([plant.x_op, plant.u_op]) / unit - offset
    move = np.abs(Z @ point - point[:n]) * unit[:n]
    Z = Z * unit[:n, None] / unit
    return plant.set.distance(Z[:, :n], Z[:, n:]), float((move / (plant.drift + 1e-300)).max())


def coverage() -> None:
    print("| noise | plant in the set | drift within its bound | median ‖Δ‖ | largest ‖Δ‖ |\n|---|---|---|---|---|")
    for kind in KINDS:
        distance, drift = np.array([experiment(kind, seed) for seed in range(EXPERIMENTS)]).T
        name = f"{kind}, at {CONFIDENCE:.0%}" if kind == "statistical" else kind
        counts = " | ".join(f"{(ratio <= 1).sum()} of {EXPERIMENTS}" for ratio in (distance, drift))
        print(f"| {name} | {counts} | {np.median(distance):.2f} | {distance.max():.4f} |")


def measure(program: str, path: Path) -> tuple[float, float]:
    """CPU seconds and peak bytes of a new process, imports included."""
    done = subprocess.run([sys.executable, "-c", program, str(path)], capture_output=True, text=True, check=True)
    seconds, peak = map(float, done.stdout.split())
    return seconds, peak


def speed() -> None:
    rng, most = np.random.default_rng(0), 2_000_000
    u = rng.choice([-1.0, 1.0], most)
    x1 = scipy.signal.lfilter([0, 1], [1, -0.9], u + 0.01 * rng.standard_normal(most))
    x2 = scipy.signal.lfilter([0, 1], [1, -0.5], x1 + 0.01 * rng.standard_normal(most))
    table = np.column_stack([np.arange(most) * 0.001, x1, x2, u]).tolist()
    lines = [f"{t:.3f},{a:.6f},{b:.6f},{c:.1f}\n" for t, a, b, c in table]
    print("| CSV rows | CPU s | peak MB | times `numpy.loadtxt` alone |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for rows in (250_000, 500_000, 1_000_000, most):
            path.write_text("t,x1,x2,u\n" + "".join(lines[:rows]))
            seconds, peak = measure(CHILD, path)
            print(f"| {rows:,} | {seconds:.1f} | {peak / 1e6:.0f} | {seconds / measure(NUMPY, path)[0]:.1f} |")
        copies = MAX_ROWS // most + 1
        path.write_text("t,x1,x2,u\n" + "".join(lines) * copies)
        seconds, peak = measure(CHILD, path)
        print(f"| {copies * most:,}, refused | {seconds:.1f} | {peak / 1e6:.0f} | |")


if __name__ == "__main__":
    coverage()
    print()
    speed()
