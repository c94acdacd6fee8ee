"""Spreadsheets."""

from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook

from designer.errors import InputError
from designer.logs.columns import Columns, Request
from designer.logs.grid import Grid
from designer.logs.layout import Row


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
                grids[name] = Grid(_rows(book.get_sheet_by_name(name)), request, f"{path}, sheet `{name}`")
            except InputError as error:
                errors.append(error)
    except CalamineError as error:
        raise InputError(f"{path} is not a workbook that can be read: {error}. Save it again, or as CSV.") from None
    if len(grids) > 1:
        raise InputError(f"{path} has such columns in the sheets {', '.join(grids)}. Choose one with `log.sheet`.")
    if not grids:
        raise errors[0] if errors else InputError(f"{path} has no sheets. Export the log again.")
    return grids.popitem()[1].read("row")


def _rows(sheet: Any) -> Iterator[Row]:
    """Rows keep the sheet's numbers. Columns count from the first that is in use."""
    for row in sheet.iter_rows() if sheet.start else ():
        yield [_text(cell) for cell in row]


def _text(cell: Any) -> str:
    if type(cell) is date:  # how a timestamp at midnight arrives
        return f"{cell} 00:00:00"
    return str(int(cell) if isinstance(cell, bool) else cell)
