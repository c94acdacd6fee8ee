"""The two forms in which a kernel is written: plain Python, and MicroPython's viper."""

import ast
import struct
from collections.abc import Iterator
from contextlib import contextmanager

from designer.trusted.kernels.terms import Term

BIAS = 2**15  # added to each entry of viper's tables, since `ptr16` loads are unsigned


class Body:
    """The lines of a kernel in plain Python."""

    signature = "def step(x, u, s):"

    def __init__(self) -> None:
        self.preamble: list[str] = []
        self.lines: list[str] = []
        self.depth = 1

    def add(self, *lines: str) -> None:
        self.lines += [" " * self.depth + line for line in lines]

    def let(self, name: str, value: Term) -> Term:
        if value.text != name:
            self.add(f"{name} = {value}")
        return Term(name, value.low, value.high)

    def load(self, array: str, index: int) -> str:
        """An element that may be negative."""
        return f"{array}[{index}]"

    def recall(self, index: int, low: int, high: int) -> Term:
        """A word of the state, which is only ever stored within those ends."""
        return Term(self.load("s", index), low, high)

    def store(self, array: str, index: int, value: Term | int) -> None:
        self.add(f"{array}[{index}] = {value}")

    def clamp(self, name: str, value: Term | str, low: int, high: int, *, also: str = "") -> Term:
        """Names a value, clamped. Text stands for any word at all. `also` runs if the clamp acts."""
        if str(value) != name:
            self.add(f"{name} = {value}")
        then = f"; {also}" if also else ""
        self.add(f"if {name} > {high}: {name} = {high}{then}", f"elif {name} < {low}: {name} = {low}{then}")
        return Term(name, low, high)

    @contextmanager
    def block(self, head: str) -> Iterator[None]:
        """The lines under an `if`, an `else` or a `while`."""
        self.add(f"{head}:")
        self.depth += 1
        yield
        self.depth -= 1

    def is_zero(self, name: str) -> str:
        return f"not {name}"

    def use_tables(self, entries: list[int]) -> None:
        self._define_tables("h", entries)
        self.add("t = TABLES")

    def entry(self, offset: int) -> str:
        """The table entry that far beyond index i."""
        return f"t[i + {offset}]" if offset else "t[i]"

    def source(self) -> str:
        return ast.unparse(ast.parse("\n".join([*self.preamble, self.signature, *self.lines]))) + "\n"

    def _define_tables(self, code: str, entries: list[int]) -> None:
        packed = struct.pack(f"<{len(entries)}{code}", *entries)
        self.preamble += ["from array import array", f"TABLES = array({code!r}, {packed!r})"]


class ViperBody(Body):
    """Machine words wrap silently, but no `Term` leaves 31 bits, so words of 32 and 64 bits agree with Python."""

    signature = "@micropython.viper\ndef step(x: ptr32, u: ptr32, s: ptr32) -> int:"

    def __init__(self) -> None:
        super().__init__()
        # A 64-bit port loads 32 bits without their sign. `a` is the word's spare bits: 32 there, and 0 on a board.
        self.add("a = 65536", "a = a * a >> 27")

    def load(self, array: str, index: int) -> str:
        return f"({array}[{index}] << a >> a)"

    def is_zero(self, name: str) -> str:
        return f"{name} == 0"

    def use_tables(self, entries: list[int]) -> None:
        self._define_tables("H", [entry + BIAS for entry in entries])
        self.add("t = ptr16(TABLES)")

    def entry(self, offset: int) -> str:
        return f"({super().entry(offset)} - {BIAS})"
