"""The `[log]` and `[noise]` tables: from a CSV log to a plant set."""

import csv
import io
from pathlib import Path

import numpy as np
import scipy.linalg
import scipy.special

from designer.arrays import Matrix, is_positive_definite, symmetric
from designer.errors import InputError
from designer.fields import Table
from designer.files import read_text
from designer.plant import Plant, Record, check_size
from designer.plant_set import PlantSet


def read_log_plant(spec: Table, folder: Path, factor: float = 1.0) -> tuple[Plant, float]:
    """The plant that a log supports, and the step in seconds."""
    log = spec.table("log", ("file", "states", "inputs", "operating_point"))
    noise = spec.table("noise", ("kind", "bound", "Bw", "confidence"))
    dt = spec.positive("dt")
    states, inputs = log.texts("states"), log.texts("inputs")
    n, m = len(states), len(inputs)
    check_size(n, m)
    data = _read_csv(folder / log.text("file"), (*states, *inputs))
    centred = log.choice("operating_point", ("mean", "origin")) == "mean"
    D, X_next = data[:-1].T, data[1:, :n].T
    rows = D.shape[1]
    mean, next_mean = (D.mean(axis=1), X_next.mean(axis=1)) if centred else (np.zeros(n + m), np.zeros(n))
    D, X_next = D - mean[:, None], X_next - next_mean[:, None]
    scale = np.linalg.norm(D, axis=1)
    if rows <= n + m + 1 or not scale.all() or np.linalg.cond(D / scale[:, None]) > 1e6:
        raise InputError("The log has too little excitation. Record more rows, with inputs that vary independently.")
    Z = np.linalg.lstsq((D / scale[:, None]).T, X_next.T)[0].T / scale
    E = X_next - Z @ D
    kind = noise.choice("kind", ("statistical", "energy", "identified"))
    energy = bound = None
    if kind == "energy":
        bound = noise.positive("bound") * factor
        Bw = noise.matrix("Bw", n, n) if "Bw" in noise else np.eye(n)
        energy = rows * bound**2 * Bw @ Bw.T
        R = energy - E @ E.T
        if not is_positive_definite(R):
            least = np.sqrt(scipy.linalg.eigvalsh(E @ E.T, Bw @ Bw.T)[-1] / rows)
            raise InputError(f"The log contradicts `noise.bound` = {bound:g}. Raise it above {least:.3g}.")
        assumption = f"The log came from a linear plant, with noise W Wᵀ ⪯ rows · {bound:g}² · I."
    elif kind == "identified":
        R = np.zeros((n, n))
        assumption = "The plant is exactly the least-squares fit to the log, which no real plant is."
    else:
        confidence = noise.number("confidence", 0, 1, ends="()") if "confidence" in noise else 0.99
        R = scipy.special.chdtri(n * (n + m + centred), 1 - confidence) * E @ E.T / (rows - n - m - centred)
        assumption = f"The plant lies in an approximate {confidence:.0%} confidence set, for white process noise."
    # Covers float64 rounding in the fit, and keeps R positive definite.
    if kind != "identified":
        R = symmetric(R) + np.diag(1e-9 * np.diag(R) + 1e-22 * scale[:n] ** 2)
    plant_set = PlantSet(Z, symmetric(D @ D.T), R)
    # The means are not quite an equilibrium: move to the nearest one of the fit.
    G = np.eye(n, n + m) - Z
    shift = plant_set.Q @ G.T @ np.linalg.lstsq(G @ plant_set.Q @ G.T, next_mean - mean[:n])[0]
    leverage = centred / rows + shift @ np.linalg.solve(plant_set.Q, shift)
    drift = np.abs(next_mean - mean[:n] - G @ shift) + np.sqrt(np.diag(R) * leverage)
    point = mean + shift
    excursion = np.abs(data[:, :n] - point[:n]).max(axis=0)
    refit = None if bound is None else lambda more: read_log_plant(spec, folder, factor * more)[0]
    record = Record((data,), centred, energy)
    return Plant(
        plant_set,
        kind,
        states,
        inputs,
        point[:n],
        point[n:],
        drift,
        excursion,
        (assumption,),
        record=record,
        noise_bound=bound,
        refit=refit,
    ), dt


def _read_csv(path: Path, names: tuple[str, ...]) -> Matrix:
    reader = csv.DictReader(io.StringIO(read_text(path, "log"), newline=""))
    for name in names:
        if name not in (reader.fieldnames or ()):
            raise InputError(f"{path} has no column `{name}`. Use one of: {', '.join(reader.fieldnames or ())}.")
    rows = []
    for row in reader:
        try:
            rows.append(np.asarray_chkfinite([float(row[name]) for name in names]))
        except (ValueError, TypeError):
            raise InputError(f"{path}, line {reader.line_num}: a value is not a number. Correct it.") from None
    return np.reshape(rows, (-1, len(names)))
