"""Where the rows of a run go as they come."""

import os
from pathlib import Path
from typing import IO

import numpy as np

from designer.base.arrays import Vector
from designer.base.errors import InputError
from hil.checks.monitor import Columns

PARTIAL = "trace.partial.csv"
KEPT_STEPS = 100_000  # a longer trace that has a file is read back from it


class Trace:
    """Streams to `trace.partial.csv`, which becomes `trace.csv` at the end. An earlier run's stays until then."""

    def __init__(self, folder: Path | None, steps: int, *, keep: bool = True) -> None:
        self._folder = folder
        self._blocks: list[Columns] | None = [] if keep and (folder is None or steps <= KEPT_STEPS) else None
        self._file: IO[str] | None = None

    def write(self, columns: Columns) -> None:
        if self._blocks is not None:
            self._blocks.append(columns)
        if self._folder is None:
            return
        try:
            if self._file is None:
                self._folder.mkdir(parents=True, exist_ok=True)
                self._file = open(self._folder / PARTIAL, "w", encoding="ascii", newline="")  # noqa: SIM115
                self._file.write(",".join(columns) + "\n")
            cells = map(_texts, columns.values())
            self._file.write("\n".join(map(",".join, zip(*cells, strict=True))) + "\n")
            self._file.flush()
        except OSError as error:
            raise self._cannot_write(error) from None

    def finish(self) -> None:
        if self._file and self._folder:
            try:
                self._file.close()
                os.replace(self._folder / PARTIAL, self._folder / "trace.csv")
            except OSError as error:
                raise self._cannot_write(error) from None

    def columns(self) -> Columns:
        if self._blocks:
            return {name: np.concatenate([block[name] for block in self._blocks]) for name in self._blocks[0]}
        assert self._folder is not None
        with open(self._folder / "trace.csv", encoding="ascii") as file:
            names = file.readline().strip().split(",")
            return dict(zip(names, np.loadtxt(file, delimiter=",", ndmin=2).T, strict=True))

    def _cannot_write(self, error: OSError) -> InputError:
        return InputError(f"Cannot write the trace in {self._folder}: {error.strerror}. Choose another --out.")


def _texts(column: Vector) -> list[str]:
    """Most columns hold a value for many rows, and writing a float is slow."""
    changes = np.append(True, column[1:] != column[:-1])
    texts = np.array(list(map(repr, column[changes].tolist())), dtype=object)
    return texts[np.cumsum(changes) - 1].tolist()
