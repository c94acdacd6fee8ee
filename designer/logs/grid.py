"""From rows of text cells to columns of numbers."""

import itertools
from collections.abc import Iterator

import numpy as np

from designer.arrays import Matrix, Vector
from designer.errors import InputError
from designer.logs import cells
from designer.logs.columns import MAX_ROWS, Columns, Request, locate, readable, too_large
from designer.logs.layout import COMMENT, HEAD, Layout, Row, filled, find_layout

CHUNK = 4096
MAX_FAULTS = 4096


class Grid:
    """Reads a chunk at a time, so that only numbers are kept. `mark` is the decimal mark that the format suggests."""

    def __init__(
        self,
        rows: Iterator[Row],
        request: Request,
        source: str,
        *,
        aligned: bool = True,
        mark: str | None = None,
        header: Row | None = None,
    ) -> None:
        head = list(itertools.islice(rows, HEAD))
        if header:
            layout = Layout(header, 0, 0, len(header), len(header))
        else:
            layout = find_layout(head, request, source, aligned=aligned)
        self.layout = layout
        self.rows = itertools.chain(head[layout.start :], rows)
        self.request, self.source, self.usual_mark = request, source, mark
        where = f"{source} (header on line {layout.header_line})" if layout.header_line else source
        self.signals, self.time = locate(request, layout.header, layout.widest, where)
        self.used = self.signals + ([] if self.time is None else [self.time])
        self.titles = [readable(title) for title in layout.header] + [""] * layout.widest
        if 1 in request.signals and layout.header and self.titles[0] in ("", "Unnamed: 0"):
            raise InputError(f"{where}: column 1 has no name, like a row index. Count it, so that signals start at 2.")
        self.marks: dict[int, str] = {}
        self.faults: dict[int, str] = {}
        times = [row[self.time] for row in head[layout.start :] if self.time is not None and len(row) > self.time]
        self.timestamps = 2 * sum(":" in cell for cell in times) > len(times)
        self.tail: list[Row] = []

    def read(self, line_word: str, *, open_ended: bool = False) -> Columns:
        """With `open_ended`, the last row has no line end, and is dropped if it looks cut off."""
        blocks, places, line = [np.zeros((0, len(self.used)))], [np.zeros(0, int)], self.layout.start + 1
        while chunk := list(itertools.islice(self.rows, CHUNK)):
            kept, lines = self._shape(chunk, line)
            blocks.append(self._convert(kept, lines))
            places.append(lines)
            self.tail = self.tail[-CHUNK:] + kept
            line += len(chunk)
            if line > 2 * MAX_ROWS:
                raise too_large(self.source, f"it has over {line:,} lines")
        table, lines, count = np.concatenate(blocks), np.concatenate(places), len(self.signals)
        if open_ended and len(lines) > 1 and lines[-1] == line - 1 and self._is_cut_off(table[-1]):
            table, lines = table[:-1], lines[:-1]
        return Columns(
            source=self.source,
            titles=tuple(self.titles[i] for i in self.signals),
            values=table[:, :count],
            lines=lines,
            time=None if self.time is None else table[:, count],
            time_title="" if self.time is None else self._title(self.time),
            timestamps=self.timestamps,
            faults=self.faults,
            line_word=line_word,
        )

    def _title(self, i: int) -> str:
        return self.titles[i] or f"column {i + 1}"

    def _fault(self, line: int, reason: str) -> None:
        if len(self.faults) < MAX_FAULTS:
            self.faults.setdefault(line, reason)

    def _shape(self, chunk: list[Row], first_line: int) -> tuple[list[Row], Vector]:
        """Drops empty rows and comments, and blanks rows whose cells may have slipped."""
        width, widest, reach = self.layout.width, self.layout.widest, max(self.used) + 1
        kept, lines, least = [], [], max(width, reach)
        for line, row in enumerate(chunk, first_line):
            if not (least <= len(row) <= widest and row[0][-1:].isdigit() and row[0][0] not in "#%/"):
                length = filled(row)
                # A row of data that was commented out is a missing step.
                if not length or (COMMENT.match(row[0]) and not self._holds_data(row)):
                    continue
                if len(row) < width or length > widest or COMMENT.match(row[0]):
                    self._fault(line, f"`{readable(' '.join(row)[:40])}` is not a row of {width} values")
                    row = []
                row = row + [""] * (reach - len(row))
            kept.append(row)
            lines.append(line)
        return kept, np.array(lines, int)

    def _holds_data(self, row: Row) -> bool:
        bare = [COMMENT.sub("", row[0], 1), *row[1:]]
        bare = bare[1:] if len(bare) > self.layout.width and not bare[0] else bare
        return len(bare) >= self.layout.width and all(i < len(bare) and cells.is_value(bare[i]) for i in self.signals)

    def _convert(self, rows: list[Row], lines: Vector) -> Matrix:
        texts = {i: [row[i] for row in rows] for i in self.used}
        block = np.empty((len(rows), len(self.used)))
        for j, (i, column) in enumerate(texts.items()):
            if i == self.time and self.timestamps:
                block[:, j] = [cells.seconds(cell) for cell in column]
            else:
                block[:, j] = cells.numbers(column, self._mark(i, texts, lines))
            for k in np.flatnonzero(~np.isfinite(block[:, j])) if len(self.faults) < MAX_FAULTS else ():
                content = f"holds `{readable(column[k][:30])}`" if column[k].strip() else "is empty"
                self._fault(int(lines[k]), f"`{self._title(i)}` {content}")
        return block

    def _mark(self, i: int, texts: dict[int, list[str]], lines: Vector) -> str:
        """A column's decimal mark: as its own cells show it, or else as the others do."""
        if self.request.decimal or i in self.marks:
            return self.request.decimal or self.marks[i]
        text = "".join(texts[i])
        if "." not in text and "," not in text:
            return "."
        if own := cells.decimal_mark(texts[i]):
            return self.marks.setdefault(i, own)
        others = next(iter(self.marks.values()), None) or cells.decimal_mark(itertools.chain(*texts.values()))
        mark = others or ("." if "," not in text else self.usual_mark)
        for line, cell in zip(lines, texts[i], strict=True):
            if cells.EITHER_WAY.fullmatch(cells.tidy(cell)) and (mark is None or mark not in cell):
                raise InputError(
                    f"{self.source}, line {line}: `{cell.strip()}` in `{self._title(i)}` could be a fraction or "
                    'thousands. Name the decimal mark, with `log.decimal = ","` or `"."`.'
                )
        return mark or "."

    def _is_cut_off(self, values: Vector) -> bool:
        """Whether the last row lacks a value, or ends in a number shorter than any above it."""
        *above, last = self.tail
        end = len(last) - 1
        if not np.isfinite(values).all():
            return True
        earlier = [_length(row[end]) for row in above if len(row) > end and cells.NUMBER.fullmatch(row[end].strip())]
        return end in self.used and len(earlier) >= 10 and _length(last[end]) < min(earlier)


def _length(cell: str) -> tuple[int, int]:
    """Orders numbers by their decimals, and whole numbers by their digits."""
    whole, mark, decimals = cell.strip().lstrip("+-").replace(",", ".").partition(".")
    return (1, len(decimals)) if mark else (0, len(whole))
