"""Delimited text: its encoding, its separator, and the habits of serial monitors."""

import csv
import functools
import io
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from designer.base.errors import InputError
from designer.base.files import wide_encoding
from designer.logs.read.cells import is_value
from designer.logs.read.columns import MAX_ROWS, Columns, Request, too_large
from designer.logs.read.grid import Grid, Sheet
from designer.logs.read.header import HEAD, Row

BLOCK = 1 << 20
SEPARATORS = ("\t", ";", ",", "|", " ")  # the first wins a tie; the last stands for any run of blanks
MONITOR_PREFIX = re.compile(r"^\d\d:\d\d:\d\d\.\d{3} -> ")  # when the Arduino IDE received the line
LABELLED = re.compile(r"([^\W\d]\w*) ?[:=] *([^\s,;]+)")  # speed:12.5, as serial plotters take it
OPEN_CELL = re.compile(r'(?:^|[,;\t])"[^"]*$')
# A date with its time, a quoted name, or a word with the unit that follows it.
WORD = re.compile(r'"([^"]*)"|(\d[\d/.-]{7,9} \d+:\S+|\S+(?: (?:\([^()]*\)|\[[^\[\]]*\]))?)')


def read_delimited(path: Path, request: Request) -> Columns:
    with open(path, "rb") as file:
        start = file.read(BLOCK)
        encoding = wide_encoding(start)
        if len(start) == BLOCK and b"\n" not in start and b"\r" not in start:
            raise InputError(f"{path} has no line end in its first megabyte. A log has one line for each step.")
        breaks, end = 0, b""
        for block in itertools.chain([start], iter(lambda: file.read(BLOCK), b"")):
            breaks, end = breaks + (block.count(b"\n") or block.count(b"\r")), block[-4:]
            if breaks > MAX_ROWS + HEAD:
                raise too_large(str(path), f"it has over {MAX_ROWS:,} lines")
        file.seek(0)
        lines = io.TextIOWrapper(file, encoding or "utf-8-sig", "replace" if encoding else "surrogateescape")
        open_ended = not end.rstrip(b"\0").endswith((b"\n", b"\r"))
        return Grid(replace(_sheet(_rejoined(lines), str(path)), open_ended=open_ended), request).read()


def _rejoined(lines: Iterator[str]) -> Iterator[str]:
    """Mends a quoted cell that runs over two lines. An empty line keeps the count."""
    opened = None
    for line in lines:
        odd = '"' in line and line.count('"') % 2
        if opened is not None:
            yield from (f"{opened.rstrip()} {line}", "") if odd else (opened, line)
            opened = None
        elif odd and OPEN_CELL.search(line):
            opened = line
        else:
            yield line
    if opened is not None:
        yield opened


def _sheet(lines: Iterator[str], source: str) -> Sheet:
    head = list(itertools.islice(lines, HEAD))
    if 2 * sum(bool(MONITOR_PREFIX.match(line)) for line in head) > len(head):
        head, lines = [MONITOR_PREFIX.sub("", line) for line in head], (MONITOR_PREFIX.sub("", line) for line in lines)
    sample = [line[:2000] for line in head if line.strip()][-100:]
    labels, count = max(Counter(map(_labels, sample)).items(), key=lambda item: item[1], default=((), 0))
    if len(labels) >= 2 and 2 * count > len(sample) and _mostly_labelled(sample):
        by_label = functools.partial(_labelled_row, labels=labels)
        return Sheet(source, "line", list(map(by_label, head)), lines, by_label, labels=list(labels))
    separator = min(SEPARATORS, key=lambda separator: _stray_digits(sample, _splitter(separator)))
    rows = list(map(_splitter(separator), head))
    if separator == " ":
        _mend_titles(rows, head)
    return Sheet(source, "line", rows, lines, _splitter(separator), separator)


def _mend_titles(rows: list[Row], lines: Sequence[str]) -> None:
    """Names with blanks in them can be told apart where wider gaps part the columns."""
    width = Counter(len(row) for row in rows if row).most_common(1)[0][0]
    for i, line in enumerate(lines):
        titles = re.split(r"\s{2,}|\t", line.lstrip("#% \t").rstrip())
        if len(rows[i]) > width == len(titles) and not any(map(is_value, titles)):
            rows[i] = ["#" * line.startswith(("#", "%")) + titles[0], *titles[1:]]


def _splitter(separator: str) -> Callable[[str], Row]:
    """Each line is split alone, so that a stray quote cannot swallow the rest of the file."""

    def by_blanks(line: str) -> Row:
        if '"' in line or ":" in line or "(" in line or "[" in line:
            return [quoted or word for quoted, word in WORD.findall(line)]
        return line.split()

    def by_separator(line: str) -> Row:
        line = line.rstrip("\n")
        if '"' in line:
            try:
                return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            except csv.Error:
                pass
        return line.split(separator)

    return by_blanks if separator == " " else by_separator


def _stray_digits(lines: Sequence[str], split: Callable[[str], Row]) -> int:
    """How many digits this way of splitting leaves outside the values of a row."""
    stray = 0
    for row in map(split, lines):
        others = [cell for cell in row if not is_value(cell)]
        stray += sum(map(str.isdigit, "".join(others if len(row) - len(others) >= 2 else row)))
    return stray


def _labels(line: str) -> tuple[str, ...]:
    return tuple(label for label, _ in LABELLED.findall(line))


def _mostly_labelled(lines: Sequence[str]) -> bool:
    return 2 * sum(not LABELLED.sub("", line).strip(" \t\n,;") for line in lines) > len(lines)


def _labelled_row(line: str, labels: tuple[str, ...]) -> Row:
    return [value for _, value in LABELLED.findall(line)] if _labels(line) == labels else [line.strip()]
