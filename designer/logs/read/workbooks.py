"""Spreadsheets."""

import itertools
from datetime import date
from pathlib import Path
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook

from designer.base.errors import InputError
from designer.logs.read.columns import Columns, Request
from designer.logs.read.grid import Grid, Sheet
from designer.logs.read.header import HEAD, Row


def read_workbook(path: Path, request: Request) -> Columns:
    """The sheet that is asked for, or else the only one that has the columns."""
    grids, errors = {}, []
    try:
        with open(path, "rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        if request.sheet is not None and request.sheet not in book.sheet_names:
            raise InputError(f"{path} has no sheet `{request.sheet}`. Use one of: {', '.join(book.sheet_names)}.")
        for name in book.sheet_names if request.sheet is None else [request.sheet]:
            try:
                grids[name] = Grid(_sheet(book.get_sheet_by_name(name), f"{path}, sheet `{name}`"), request)
            except InputError as error:
                errors.append(error)
    except CalamineError as error:
        raise InputError(f"{path} is not a workbook that can be read: {error}. Save it again, or as CSV.") from None
    if len(grids) > 1:
        raise InputError(f"{path} has such columns in the sheets {', '.join(grids)}. Choose one with `log.sheet`.")
    if not grids:
        raise errors[0] if errors else InputError(f"{path} has no sheets. Export the log again.")
    return grids.popitem()[1].read()


def _sheet(sheet: Any, source: str) -> Sheet:
    """Rows keep the sheet's numbers. Columns count from the first that is in use."""
    rows = iter(sheet.iter_rows() if sheet.start else ())
    return Sheet(source, "row", list(map(_cells, itertools.islice(rows, HEAD))), rows, _cells)


def _cells(row: list[Any]) -> Row:
    return [_text(cell) for cell in row]


def _text(cell: Any) -> str:
    if type(cell) is date:  # how a timestamp at midnight arrives
        return f"{cell} 00:00:00"
    return str(int(cell) if isinstance(cell, bool) else cell)
