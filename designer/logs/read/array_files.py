"""Logs that are arrays already: MATLAB and numpy files, and Python objects."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from designer.base.arrays import Matrix, Vector
from designer.base.errors import InputError
from designer.logs.read.columns import MAX_BYTES, MAX_ROWS, Columns, Request, locate, too_large

NUMERIC = "biufMm"  # numpy's kinds: flags, integers, floats, dates and durations


def read_mat(path: Path, request: Request) -> Columns:
    import scipy.io

    try:
        with open(path, "rb") as file:
            size = 8 * sum(math.prod(shape) for _, shape, _ in scipy.io.whosmat(file))
            variables = scipy.io.loadmat(file, simplify_cells=True) if size <= MAX_BYTES else None
    except NotImplementedError:
        raise InputError(f"{path} is in MATLAB's v7.3 format. Save it with `save(name, '-v7')`, or as CSV.") from None
    except Exception as error:  # scipy raises many kinds on a damaged file
        raise InputError(f"{path} is not a MATLAB file that can be read: {error}. Save it again with -v7.") from None
    if variables is None:
        raise too_large(str(path), f"it holds {size >> 20} MB")
    return read_arrays({k: v for k, v in variables.items() if not k.startswith("__")}, request, str(path))


def read_numpy(path: Path, request: Request) -> Columns:
    try:
        with open(path, "rb") as file:
            loaded = np.load(file, allow_pickle=False)
            arrays = loaded if isinstance(loaded, np.ndarray) else dict(loaded)
    except Exception as error:  # zipfile, zlib and numpy each have their own
        raise InputError(
            f"{path} is not a file of plain numpy arrays: {str(error).split('. ')[0].rstrip('.')}. "
            "Save arrays of numbers with `numpy.savez`."
        ) from None
    return read_arrays(arrays, request, str(path))


def read_arrays(data: Any, request: Request, source: str) -> Columns:
    """A matrix, whose columns go by number, or named arrays. The columns of a matrix `x` are also `x1`, `x2`, …"""
    arrays = dict(_flatten(data, ""))
    if request.variable is not None:
        inside = {k: v for k, v in arrays.items() if f"{k}.".startswith(f"{request.variable}.")}
        if not inside:
            raise InputError(f"{source} has no variable `{request.variable}`. Use one of: {', '.join(arrays)}.")
        arrays = inside
    if not arrays:
        raise InputError(f"{source} holds no real vectors or matrices. Save the signals as plain arrays of numbers.")
    matrices = [name for name, array in arrays.items() if array.ndim == 2]
    if any(isinstance(column, int) for column in (*request.signals, request.time)):
        if len(matrices) == 1:  # its columns come first
            arrays = {matrices[0]: arrays[matrices[0]]} | arrays
        elif matrices or not hasattr(data, "columns"):
            raise InputError(
                f"{source} holds {', '.join(arrays)}, so column numbers are unclear. "
                "Give the signals by name, or choose a matrix with `log.variable`."
            )
    header, vectors = [], []
    for path, array in arrays.items():
        name = path if "." not in path or path in request.names or hasattr(data, "columns") else path.split(".", 1)[1]
        header += [name] if array.ndim == 1 else [name and f"{name}{j + 1}" for j in range(array.shape[1])]
        vectors += [array] if array.ndim == 1 else list(array.T)
    signals, time = locate(request, header, len(header), source)
    rows = max(len(vectors[i]) for i in signals)
    if rows > MAX_ROWS:
        raise too_large(source, f"it has {rows:,} rows")
    if request.time is None and time is not None and len(vectors[time]) != rows:
        time = None
    for i in signals + ([] if time is None else [time]):
        if len(vectors[i]) != rows:
            raise InputError(
                f"{source}: `{header[i]}` has {len(vectors[i])} values, and another signal has {rows}. "
                "Give each one value for each step."
            )
    return Columns(
        source=source,
        titles=tuple(header[i] for i in signals),
        values=np.column_stack([_floats(vectors[i]) for i in signals]),
        lines=np.arange(1, rows + 1),
        time=None if time is None else _floats(vectors[time]),
        time_title="" if time is None else header[time] or f"column {time + 1}",
        timestamps=time is not None and vectors[time].dtype.kind in "Mm",
    )


def as_samples(value: Any) -> Matrix | None:
    """A real vector, or a matrix turned so that it has more rows than columns. None for anything else."""
    try:
        array = np.ma.filled(value.astype(float), np.nan) if np.ma.isMaskedArray(value) else np.asarray(value)
    except (ValueError, TypeError):
        return None
    array = array.squeeze()
    if array.dtype.kind not in NUMERIC or array.ndim not in (1, 2) or not array.size:
        return None
    return array.T if array.shape[0] < array.shape[-1] else array


def _flatten(data: Any, name: str) -> Iterator[tuple[str, Matrix]]:
    """Every array in nested structs, dictionaries, data frames and record arrays, with its dotted name."""
    if isinstance(data, Mapping) or hasattr(data, "columns"):
        fields = list(data.columns if hasattr(data, "columns") else data)
    else:
        fields = list(getattr(getattr(data, "dtype", None), "names", None) or ())
    for key in fields:
        yield from _flatten(data[key], f"{name}.{key}" if name else str(key))
    if not fields and (array := as_samples(data)) is not None:
        yield name, array


def _floats(vector: Vector) -> Vector:
    if vector.dtype.kind == "M":
        vector = vector - np.datetime64("2000-01-01")
    return vector / np.timedelta64(1, "s") if vector.dtype.kind == "m" else vector.astype(float)
