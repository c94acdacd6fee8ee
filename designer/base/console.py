"""Spells out the symbols that an output's encoding lacks, as when Windows pipes text in cp1252."""

import codecs
import sys
import unicodedata
from collections.abc import Callable
from functools import wraps
from typing import TypeVar

T = TypeVar("T")
SPELLED_OUT = "quietloop-spelled-out"  # the name of an error handler for `str.encode` and text streams
SYMBOLS = {"√": "sqrt ", "≤": "<=", "≥": ">=", "⪯": "<=", "⪰": ">=", "≻": ">", "±": "+/-", "×": "x", "·": "*", "−": "-"}
SYMBOLS |= {"‖": "||", "∞": "inf", "≈": "~", "→": "->", "°": " deg", "µ": "u", "λ": "lambda", "–": "-", "’": "'"}
SYMBOLS |= {"‘": "'", "“": '"', "”": '"', "\u0302": "_hat", "\u0304": "_bar", "\u0303": "~"}


def printable(describe: Callable[[T], str]) -> Callable[[T], str]:
    """For a `__str__`, so that `print` cannot fail on it."""

    @wraps(describe)
    def spelled(self: T) -> str:
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        return describe(self).encode(encoding, SPELLED_OUT).decode(encoding)

    return spelled


def _spell(symbol: str) -> str:
    if symbol.isascii() or symbol in SYMBOLS:
        return SYMBOLS.get(symbol, symbol)
    words = unicodedata.name(symbol, "").split()
    if len(words) == 4 and words[0] == "GREEK":
        return words[3].lower() if words[1] == "SMALL" else words[3].title()
    if (parts := unicodedata.normalize("NFKD", symbol)) != symbol:
        raised = "^" * unicodedata.decomposition(symbol).startswith("<super>")
        return raised + "".join(_spell(part) for part in parts if part in SYMBOLS or not unicodedata.combining(part))
    return symbol.encode("ascii", "backslashreplace").decode()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text = "".join(map(_spell, error.object[error.start : error.end]))
    head, caret, rest = text.partition("^")
    return head + caret + rest.replace("^", ""), error.end


codecs.register_error(SPELLED_OUT, _spell_out)
