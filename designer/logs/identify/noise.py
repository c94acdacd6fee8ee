"""The `[noise]` table: what is assumed about the errors in a log."""

from dataclasses import dataclass, field, replace
from decimal import ROUND_HALF_EVEN, Context, Decimal

import numpy as np

from designer.base.arrays import Matrix, Vector, exactly, show
from designer.base.document import Section
from designer.base.errors import InputError
from designer.logs.identify.quadratic_noise import Quadratic, read_quadratic
from designer.model.evidence import LogNoise

KEYS_OF = {
    "statistical": ("confidence",),
    "energy": ("bound", "Bw"),
    "pointwise": ("bound", "Bw"),
    "measurement": ("bound",),
    "quadratic": ("Qd", "Sd", "Rd", "Bw"),
    "identified": (),
}
KEYS = ("kind", *dict.fromkeys(key for keys in KEYS_OF.values() for key in keys))
CONFIDENCE = 0.99


@dataclass(frozen=True, eq=False)
class Noise:
    kind: str
    Bw: Matrix
    bound: float | Vector | None = None  # one number, or one for each column of Bw
    confidence: float = CONFIDENCE
    quadratic: Quadratic | None = field(default=None, repr=False)

    @property
    def sizes(self) -> Vector:
        assert self.bound is not None
        return np.full(self.Bw.shape[1], self.bound)

    @property
    def bounds_each(self) -> bool:
        """Whether every entry is bounded on its own at every step, so that all may peak at once."""
        return self.kind == "measurement" or (self.kind == "pointwise" and isinstance(self.bound, np.ndarray))

    def scaled(self, factor: float) -> "Noise":
        assert self.bound is not None
        return Noise(self.kind, self.Bw, self.bound * factor)

    def energy(self, steps: int) -> Matrix:
        """A bound on `(B_w W)(B_w W)ᵀ`. For `|wᵢ| ≤ bᵢ`, Cauchy–Schwarz gives `w wᵀ ⪯ len(w) · diag(b²)`."""
        if self.quadratic is not None:
            return self.Bw @ self.quadratic.radius @ self.Bw.T
        return steps * (len(self.sizes) if self.bounds_each else 1) * (self.Bw * self.sizes**2) @ self.Bw.T

    def assumption(self, steps: int, *, centred: bool, refuted: bool = False, noisy_inputs: bool = False) -> str:
        """In the words of a certificate. The last two are what the log shows, and bear on a statistical set."""
        enters = "w" if np.array_equal(self.Bw, np.eye(len(self.Bw))) else "B_w w"
        source = f"The log's {steps} steps came from one linear plant, x₊ = A x + B u{' + c' * centred}"
        if self.kind == "identified":
            return "The plant is exactly the least-squares fit to the log. No allowance is made for the log's noise."
        if self.kind == "statistical":
            return self._statistical(source, refuted=refuted, noisy_inputs=noisy_inputs)
        if self.kind == "measurement":
            return f"{source}, undisturbed, with exact inputs and each reading off by at most {exactly(self.sizes)}."
        given = "" if enters == "w" else f", where B_w = {exactly(self.Bw)}"
        if self.quadratic is not None:
            limit = f"W Q_d Wᵀ + W S_d + S_dᵀ Wᵀ + R_d ⪰ 0 for {self.quadratic.given}"
        elif self.kind == "energy":
            shape = (
                f"diag({exactly(self.sizes)})²"
                if isinstance(self.bound, np.ndarray)
                else f"{exactly(self.sizes[0])}² · I"
            )
            limit = f"noise of bounded energy, W Wᵀ ⪯ {steps} · {shape}"
        elif self.bounds_each:
            limit = f"each entry of w within ±{exactly(self.sizes)} at every step"
        else:
            limit = f"‖w‖ ≤ {exactly(self.sizes[0])} at every step"
        return f"{source} + {enters}, with exact readings and {limit}{given}."

    def _statistical(self, source: str, *, refuted: bool, noisy_inputs: bool) -> str:
        exact = "exact readings" if noisy_inputs else "exact readings and inputs"
        premise = (
            f"{source} + w, with {exact}, and noise w that is independent from step to step and whose size does not "
            "depend on the state or the input."
        )
        if noisy_inputs:
            premise += " The logged input shows noise, and the set is widened to allow for it."
        if refuted:
            return (
                f"{premise} The log itself shows that this is not quite so. No confidence is therefore claimed: the "
                "real plant may well lie outside the set, and the figures below are then estimates."
            )
        percent = (Decimal(repr(self.confidence)) * 100).normalize()
        return (
            f"{premise} The plant then lies in the set with a confidence of about {percent:f}%, and may lie outside it."
        )

    def declared(self, seen: LogNoise) -> LogNoise:
        """The noise that the log shows, with the bounds for which the user vouches."""
        if self.kind == "measurement":
            return replace(seen, sensor_bound=self.sizes, push=0 * seen.push, push_bound=0 * seen.push)
        if self.kind == "pointwise":
            return replace(seen, push_bound=np.linalg.norm(self.Bw * self.sizes, 1 if self.bounds_each else 2, axis=1))
        return seen


def read_noise(table: Section, outputs: int, steps: int) -> Noise:
    kind = table.choice("kind", tuple(KEYS_OF))
    for key in table.data:
        if key != "kind" and key not in KEYS_OF[kind]:
            kinds = " or ".join(f'"{name}"' for name, keys in KEYS_OF.items() if key in keys)
            raise InputError(
                f'`noise.{key}` has no meaning for kind = "{kind}". Remove it, or set `noise.kind` to {kinds}.'
            )
    Bw = table.matrix("Bw", outputs) if "Bw" in table else np.eye(outputs)
    rows = np.linalg.norm(Bw, axis=1, keepdims=True)
    if np.linalg.matrix_rank(Bw / np.where(rows, rows, 1)) < Bw.shape[1]:
        table.fail("Bw", "a matrix with independent columns")
    if kind == "quadratic":
        return Noise(kind, Bw, quadratic=read_quadratic(table, steps, Bw.shape[1]))
    if "bound" in KEYS_OF[kind]:
        if "bound" not in table:
            raise InputError(
                f'kind = "{kind}" needs `noise.bound`. Without a [noise] table, `quietloop inspect` shows the '
                "smallest that the log allows."
            )
        sizes = table.bounds("bound", Bw.shape[1], positive=True)
        return Noise(kind, Bw, sizes if np.ndim(table.raw("bound")) else float(sizes[0]))
    return Noise(
        kind, Bw, confidence=table.number("confidence", 0, 1, ends="()") if "confidence" in table else CONFIDENCE
    )


def show_bound(bound: float | Vector, rounding: str = ROUND_HALF_EVEN) -> str:
    """As it is written in a spec. A limit is rounded to the side on which it still holds."""
    sizes = [float(Context(4, rounding).create_decimal(repr(size))) for size in np.ravel(bound).tolist()]
    return show(sizes) if np.ndim(bound) else f"{sizes[0]:.4g}"
