"""Plants and helpers that several test files use."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import quietloop
from designer.trusted.export.folder import firmware_files
from host_bridge.in_process import Firmware
from host_bridge.toolchains import DEBIAN_CORE
from host_bridge.unix_port import micropython_command

ROOT = Path(__file__).parents[2]
PAPER_PLANT = {"A": [[0, 1], [0, -0.1]], "B": [[0], [0.1]], "continuous": True}
# The batch reactor, as in sync-lab/ETCetera.
REACTOR = {
    "A": [
        [1.38, -0.208, 6.715, -5.676],
        [-0.581, -4.29, 0, 0.675],
        [1.067, 4.273, -6.654, 5.893],
        [0.048, 4.273, 1.343, -2.104],
    ],
    "B": [[0, 0], [5.679, 0], [1.136, -3.146], [1.136, 0]],
    "continuous": True,
}


def require_tool(present, reason):
    """Skips without an outside tool, except where QUIETLOOP_REQUIRE_TOOLS is set."""
    if not present:
        (pytest.fail if os.environ.get("QUIETLOOP_REQUIRE_TOOLS") else pytest.skip)(reason)


def require_micropython():
    require_tool(micropython_command(), "MicroPython's unix port is not installed")


def require_avr():
    present = shutil.which("avr-gcc") and Path(DEBIAN_CORE).is_dir() and Path("/usr/include/simavr").is_dir()
    require_tool(present, "avr-gcc, the Arduino core or simavr is not installed")


def rig_log(name):
    """A log from a real rig. These belong to others, and are not part of the project."""
    path = Path(os.environ.get("QUIETLOOP_RIG_LOGS", ROOT.parent / "shared" / "logs")) / name
    if not path.exists():
        pytest.skip(f"{name} is not here; QUIETLOOP_RIG_LOGS names its folder")
    return path


def load_firmware(design):
    return Firmware(firmware_files(quietloop.verify(design)))


def micropython(folder, program):
    """What a program prints on the unix port, run in that folder."""
    require_micropython()
    (Path(folder) / "program.py").write_text(program)
    done = subprocess.run(
        [*micropython_command(), "program.py"], cwd=folder, input="", capture_output=True, text=True, timeout=60
    )
    assert done.returncode == 0 and not done.stderr, done.stdout + done.stderr
    return done.stdout


def rho(design, x, held):
    """The paper's trigger function, written apart from the product's."""
    W = design.Omega
    return design.sigma1 * x @ W @ x + design.sigma2 * held @ W @ held - (x - held) @ W @ (x - held)


def condition_c(design, A, B):
    """The largest eigenvalue of (C) for one plant, relative to P. It holds if this is negative."""
    n = len(A)
    now, held = np.eye(n, 2 * n), np.eye(n, 2 * n, n)
    after = now
    for _ in range(design.h):
        after = A @ after + B @ design.K @ held
    W, P, e = design.Omega, design.P, now - held
    M = after.T @ P @ after - design.decay ** (2 * design.h) * now.T @ P @ now
    M += design.sigma1 * now.T @ W @ now + design.sigma2 * held.T @ W @ held - e.T @ W @ e
    whiten = np.kron(np.eye(2), np.linalg.inv(np.linalg.cholesky(P)))
    return np.linalg.eigvalsh(whiten @ M @ whiten.T)[-1]


def wandering_readings(design, count, seed=0, reach=1.0):
    """Readings in absolute counts that drift by steps of every size, up to `reach` times the range."""
    rng = np.random.default_rng(seed)
    channels = design.integers.readings[: design.plant.outputs]
    limits, q = np.array([channel.limit for channel in channels]), np.zeros(len(channels))
    for _ in range(count):
        if rng.random() < 0.05:
            q = rng.uniform(-1, 1, len(q)) * limits * reach * 10 ** rng.choice([0, 0, -1, -2, -3.0])
        q = q + rng.standard_normal(len(q)) * (np.abs(q) + 3) * 10 ** rng.uniform(-2, 0)
        q = np.clip(q, -reach * limits, reach * limits)
        yield [int(value) + channel.offset for value, channel in zip(q, channels, strict=True)]
