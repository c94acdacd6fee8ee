"""Integer expressions that carry their range, so that writing a kernel proves that it cannot overflow."""

from collections.abc import Iterable
from dataclasses import dataclass

from designer.base.errors import VerificationError
from designer.model.counts import SMALL_INT
from designer.model.integers import FRACTION_BITS


@dataclass(frozen=True)
class Term:
    """Source text whose value is always from `low` to `high`. Making one that may leave 31 bits is an error."""

    text: str
    low: int
    high: int
    # How it was made, for a dialect that cannot use the text. A name, a word or a number has no parts.
    operator: str = ""
    parts: tuple["Term", ...] = ()

    def __post_init__(self) -> None:
        if max(-self.low, self.high) > SMALL_INT:
            raise VerificationError(f"the firmware's `{self.text[:60]}` can leave 31 bits")

    def __str__(self) -> str:
        return self.text

    def __add__(self, other: "Term | int") -> "Term":
        other = term(other)
        if other.text == "0" or self.text == "0":
            return self if other.text == "0" else other
        return _joined(self, "+", other, self.low + other.low, self.high + other.high)

    def __sub__(self, other: "Term | int") -> "Term":
        other = term(other)
        return self if other.text == "0" else _joined(self, "-", other, self.low - other.high, self.high - other.low)

    def __mul__(self, factor: int) -> "Term":
        if factor in (0, 1):
            return self if factor else term(0)
        ends = (self.low * factor, self.high * factor)
        return _joined(self, "*", term(factor), min(ends), max(ends))

    def __rshift__(self, bits: int) -> "Term":
        return _joined(self, ">>", term(bits), self.low >> bits, self.high >> bits) if bits else self

    def squared(self) -> "Term":
        return _joined(self, "*", self, 0, max(self.low**2, self.high**2))

    def low_bits(self, bits: int) -> "Term":
        return _joined(self, "&", term((1 << bits) - 1), 0, (1 << bits) - 1)

    def shifted(self, bits: "Term") -> "Term":
        """By a number of bits that is only known when the kernel runs."""
        return _joined(self, ">>", bits, min(self.low, 0), max(self.high, 0))

    def scaled(self, numerator: int) -> "Term":
        """Exactly `self · numerator >> FRACTION_BITS`, in two halves if the product is too wide."""
        bits = FRACTION_BITS
        while bits and numerator % 2 == 0:
            numerator, bits = numerator // 2, bits - 1
        if max(-self.low, self.high) * numerator <= SMALL_INT:
            return self * numerator >> bits
        whole, numerator = divmod(numerator, 1 << bits)
        low_part = self.low_bits(bits)
        return self * whole + (self >> bits) * numerator + (low_part * numerator >> bits)


def _joined(left: Term, operator: str, right: Term, low: int, high: int) -> Term:
    return Term(f"({left} {operator} {right})", low, high, operator, (left, right))


def bounded_dot(first: Iterable[Term], second: Iterable[Term], size: int) -> Term:
    """For factors whose products are known to have magnitudes that add up to at most `size`."""
    result, *rest = (_joined(left, "*", right, -size, size) for left, right in zip(first, second, strict=True))
    for product in rest:
        result = _joined(result, "+", product, -size, size)
    return result


def term(value: Term | int) -> Term:
    return value if isinstance(value, Term) else Term(str(value), value, value)


def total(terms: Iterable[Term]) -> Term:
    return sum(terms, term(0))


def dot(values: Iterable[Term], coefficients: Iterable[int]) -> Term:
    return total(value * coefficient for value, coefficient in zip(values, coefficients, strict=True))
