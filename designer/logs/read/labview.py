"""LabVIEW measurement files (.lvm), rewritten line for line as a plain table."""

import math
from collections.abc import Iterator, Sequence

from designer.base.errors import InputError
from designer.logs.read import cells
from designer.logs.read.columns import Request, locate, readable

SIGNATURE = "LabVIEW Measurement"
TIME = "X_Value"


def is_labview(head: Sequence[str]) -> bool:
    return bool(head) and head[0].startswith(SIGNATURE) and any(line.startswith(TIME) for line in head)


class Measurement:
    """A file header is followed by segments, each of which may have a header and titles of its own."""

    def __init__(self, head: Sequence[str], request: Request, source: str) -> None:
        self.request, self.source = request, source
        self.separator = "," if any(line.startswith("Separator,") for line in head) else "\t"
        self.fields: dict[str, list[str]] = {}  # the latest of each header line, without its empty cells
        for line in head:
            if line.startswith(TIME):
                break
            self._note(line)
        self.decimal = "," if "," in self._text("Decimal_Separator") + self._text("Delta_X") else "."
        self.titles: list[str] = []

    def table(self, lines: Iterator[str]) -> Iterator[str]:
        """One line of titles, then rows that start with their time. Every other line is left empty."""
        separator, special = self.separator, False
        count, start, step, shift = 0, 0.0, 0.0, 0.0
        first_clock, last_start = self._clock(), -math.inf
        for line in lines:
            if special or line[:1].isalpha() or line[:1] == "*" or not line.strip(f"{separator} \n"):
                special = (special or line.startswith("***Start_Special")) and not line.startswith("***End_Special")
                if line.startswith(TIME) and not special:
                    count, start, step = 0, self._number("X0"), self._number("Delta_X")
                    yield self._title_line(line)
                else:
                    self._note(line)
                    yield "\n"
                continue
            if line.count(separator) >= len(self.titles) > 0:  # it has a comment
                line = separator.join(line.split(separator)[: len(self.titles)]) + "\n"
            timed = line[0] != separator
            if timed and count and not shift:
                yield line
                continue
            x, _, values = line.partition(separator)
            time = cells.number(x, self.decimal) if timed else start + count * step
            if not count:  # a segment whose time starts again is placed by its clock
                shift = self._clock() - first_clock if time <= last_start else shift
                last_start = time
            count += 1
            yield f"{time + shift:.12e}".replace(".", self.decimal) + separator + values

    def _title_line(self, line: str) -> str:
        titles = line.rstrip(f"{self.separator}\n").split(self.separator)
        titles = titles[:-1] if titles[-1] == "Comment" else titles
        if self.titles:
            if titles != self.titles:
                raise InputError(f"{self.source} changes its channels part of the way through. Save each part alone.")
            return "\n"
        self.titles = titles
        # LabVIEW writes a step of 1 for values that have no timing.
        time = TIME if self._number("Delta_X") == 1 else f"{TIME} (s)"
        header = [time, *(f"X{i}" if title == TIME else title for i, title in enumerate(titles[1:], 2))]
        self._check_rates(header)
        return self.separator.join(header) + "\n"

    def _check_rates(self, header: list[str]) -> None:
        channels = [i for i, title in enumerate(self.titles) if title != TIME]
        used = locate(self.request, header, len(header), self.source)[0]
        steps = {i: cells.number(text, self.decimal) for i, text in zip(channels, self._all("Delta_X"), strict=False)}
        timed = {i: steps[i] for i in used if steps.get(i, 1) != 1}
        if len(set(timed.values())) > 1:
            rates = ", ".join(f"`{readable(header[i])}` every {step:g} s" for i, step in timed.items())
            raise InputError(f"{self.source} has channels at different rates: {rates}. Record them at one rate.")

    def _note(self, line: str) -> None:
        key, *values = line.rstrip("\n").split(self.separator)
        self.fields[key] = [value for value in values if value]

    def _all(self, key: str) -> list[str]:
        return self.fields.get(key, [])

    def _text(self, key: str) -> str:
        return "".join(self._all(key)[:1])

    def _number(self, key: str) -> float:
        return cells.number(self._text(key), self.decimal)

    def _clock(self) -> float:
        return cells.seconds(f"{self._text('Date')} {self._text('Time')}")
