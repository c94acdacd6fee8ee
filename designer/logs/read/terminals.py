"""What terminal programs add to a log."""

import itertools
import re
from collections.abc import Iterator, Sequence

MONITOR_PREFIX = re.compile(r"^\d\d:\d\d:\d\d\.\d{3} -> ")  # when the Arduino IDE received the line
ESCAPE = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b]*(?:\x07|\x1b\\))")  # colours and window titles
PUTTY_BANNER = "=~=~=~= PuTTY log "
FIRST_NUMBER = re.compile(r"\s*[-+]?([\d.]+)")
NEIGHBOURS = 10


def as_sent(head: Sequence[str], lines: Iterator[str]) -> Iterator[str]:
    """The lines as the board sent them. `head` is the first of them, and shows what was added."""
    if 2 * sum(bool(MONITOR_PREFIX.match(line)) for line in head) > len(head):
        lines = (MONITOR_PREFIX.sub("", line) for line in lines)
    if any("\x1b" in line for line in head):
        lines = (ESCAPE.sub("", line) for line in lines)
    return _putty_sessions(lines) if any(PUTTY_BANNER in line for line in head) else lines


def _putty_sessions(lines: Iterator[str]) -> Iterator[str]:
    """A session can start in the middle of a number. Its banner stays, as text that parts it from the one before."""
    while True:
        for line in lines:
            if PUTTY_BANNER in line:
                break
            yield line
        else:
            return
        yield "a new PuTTY session\n"
        ahead: list[str] = []
        for line in itertools.islice(lines, NEIGHBOURS + 1):
            ahead.append("a new PuTTY session\n" if PUTTY_BANNER in line else line)
        yield from ["\n", *ahead[1:]] if _starts_short(ahead) else ahead


def _starts_short(lines: Sequence[str]) -> bool:
    """Whether the first line starts with a shorter number than all the others do. A count may start at 0."""
    first, *others = [found[1] if (found := FIRST_NUMBER.match(line)) else "" for line in lines] or [""]
    return first not in ("", "0") and len(first) < min(map(len, filter(None, others)), default=0)
