"""Numbers in a certificate's words, each rounded the way that keeps its sentence true."""

from collections.abc import Callable
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from designer.base.arrays import Vector


def round_down(value: float, digits: int = 3) -> str:
    """What is covered stays covered when printed."""
    return f"{float(Context(digits, ROUND_FLOOR).create_decimal(repr(float(value)))):.{digits}g}"


def round_up(value: float, digits: int = 3) -> str:
    """A bound stays a bound when printed."""
    return f"{float(Context(digits, ROUND_CEILING).create_decimal(repr(float(value)))):.{digits}g}"


def within(names: tuple[str, ...], sizes: Vector, show: Callable[[float], str] = round_up) -> str:
    return "within " + ", ".join(f"±{show(size)} in {name}" for name, size in zip(names, sizes, strict=False))
