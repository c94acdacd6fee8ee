"""What `inspect` finds in a log of states."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from designer.base.arrays import Matrix, Vector
from designer.inspection.layout import plain, shared_json, slowest_first
from designer.logs.identify.ellipsoids import Ellipsoid, padded
from designer.logs.identify.noise import Noise
from designer.logs.identify.study import Study
from designer.spec.content import Spec

Bound = float | Vector


@dataclass(frozen=True, eq=False)
class Findings:
    """The numbers, before they are put into words or pictures."""

    study: Study
    spec: Spec  # with the bare fit as its plant, if the log rules out the stated noise
    refusal: str | None  # why it does
    obstacle: str | None  # why the spec has no design
    scale: Noise  # the bound of which the next two are multiples
    smallest_bound: Bound | None
    largest_bound: Bound | None
    advice: tuple[str, ...]

    @property
    def A(self) -> Matrix:
        return self._fit[:, : self.study.n]

    @property
    def B(self) -> Matrix:
        return self._fit[:, self.study.n :]

    @property
    def poles(self) -> Vector:
        return slowest_first(np.linalg.eigvals(self.A))

    @property
    def has_design(self) -> bool:
        return self.refusal is None and self.obstacle is None

    @property
    def warnings(self) -> list[str]:
        return [*self.spec.plant.warnings, *([self.refusal] if self.refusal else [])]

    @cached_property
    def spread(self) -> Matrix | None:
        """How far each fitted entry of `[A B]` can be from the set's centre."""
        study = self.study
        return None if self.refusal or study.noise.kind == "identified" else study.rows(study.noise).spread

    @cached_property
    def _fit(self) -> Matrix:
        fit = self.study.fit
        return padded(Ellipsoid(fit.Z, fit.Q, fit.EE), self.study.layout)[0]

    def to_json(self) -> dict[str, Any]:
        study, fit = self.study, self.study.fit
        return shared_json(study.log, fit.steps, self.spec.plant) | {
            "lags": study.lags,
            "A": plain(self.A),
            "B": plain(self.B),
            "c": plain(fit.next_mean - fit.Z @ fit.mean),
            "poles": [[pole.real, pole.imag] for pole in self.poles.tolist()],
            "residual_rms": plain(fit.rms),
            "residual_correlation": plain(study.residuals.own[0]),
            "excitation": plain(fit.independence),
            "noise_kind": study.noise.kind,
            "noise_bound": plain(study.noise.bound),
            "spread": plain(self.spread),
            "bound_kind": self.scale.kind,
            "smallest_bound": plain(self.smallest_bound),
            "largest_bound": plain(self.largest_bound),
            "has_design": self.has_design,
            "warnings": self.warnings,
            "advice": list(self.advice),
        }
