"""What `inspect` finds in a log of outputs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from designer.base.arrays import Matrix, Vector
from designer.inspection.layout import plain, shared_json, slowest_first
from designer.inspection.outputs import responses
from designer.logs.identify.prediction_error import Armax
from designer.logs.outputs.chosen import Chosen
from designer.logs.outputs.study import OutputStudy
from designer.spec.content import Spec


@dataclass(frozen=True, eq=False)
class OutputFindings:
    """The numbers, before they are put into words or pictures."""

    study: OutputStudy
    spec: Spec
    obstacle: str | None  # why the spec has no design
    advice: tuple[str, ...]

    @property
    def A(self) -> Matrix:
        return self.spec.plant.set.A

    @property
    def B(self) -> Matrix:
        return self.spec.plant.set.B

    @property
    def poles(self) -> Vector:
        """Without those at zero that only hold past inputs."""
        own = np.array(self.study.state.signals[: len(self.A)]) < self.study.log.outputs
        return slowest_first(np.linalg.eigvals(self.A[np.ix_(own, own)]))

    @property
    def has_design(self) -> bool:
        return self.obstacle is None

    @property
    def warnings(self) -> list[str]:
        return list(self.spec.plant.warnings)

    @cached_property
    def replay(self) -> responses.Replay:
        return responses.replay(self.study, self.spec.plant, self.poles)

    @cached_property
    def step_response(self) -> responses.StepResponse:
        return responses.step_response(self.spec.plant, self.poles, self.study.log.dt, self.study.steps)

    def to_json(self) -> dict[str, Any]:
        study, plant, p, step = self.study, self.spec.plant, self.study.log.outputs, self.step_response
        constant = plant.x_op - self.A @ plant.x_op - self.B @ plant.u_op
        return shared_json(study.log, study.steps, plant) | {
            "outputs": list(study.log.state_names),
            "delay": plant.delay,
            "A": plain(self.A),
            "B": plain(self.B),
            "c": plain(constant[:p]),
            "poles": [[pole.real, pole.imag] for pole in self.poles.tolist()],
            "spread": [plain(np.linalg.norm(W, axis=0)) for _, W in plant.set.parts] or None,
            "residual_rms": [fit.variance**0.5 for fit in study.fits],
            "residual_correlation": [float(misfit.own[0]) for misfit in study.misfits],
            "excitation": plain(study.excitation.independence),
            "explained": plain(self.replay.explained),
            "models": [self._model(chosen) for chosen in study.choice.equations],
            "step_response": {"time": plain(step.time), "values": plain(step.values), "spread": plain(step.spread)},
            "noise_kind": study.noise.kind,
            **dict.fromkeys(("noise_bound", "bound_kind", "smallest_bound", "largest_bound")),
            "has_design": self.has_design,
            "warnings": self.warnings,
            "advice": list(self.advice),
        }

    def _model(self, chosen: Chosen) -> dict[str, Any]:
        def shape(fit: Armax) -> dict[str, Any]:
            used = [(j, name) for j, name in enumerate(self.study.signals) if fit.orders.counts[j]]
            return {
                "orders": {name: fit.orders.counts[j] for j, name in used},
                "delays": {name: fit.orders.delays[j] for j, name in used if j >= self.study.log.outputs},
                "noise_order": fit.orders.noise,
                "load_order": fit.orders.load,
            }

        others = [{"kind": kind, **shape(fit), "bic_above": above} for kind, fit, above in runners_up(chosen)]
        noise = {"C": plain(chosen.fit.C), "D": plain(chosen.fit.D)}
        return shape(chosen.fit) | noise | {"tried": len(chosen.tried), "runners_up": others}


def runners_up(chosen: Chosen) -> list[tuple[str, Armax, float]]:
    """Of the fits tried, the best of each other kind, and how far its BIC is above the chosen one's."""
    own, i = chosen.fit.orders, chosen.fit.output
    base = next(fit.bic for fit in chosen.tried if fit.orders == own)

    def shift(fit: Armax) -> int:
        pairs = zip(fit.orders.counts, own.counts, fit.orders.delays, own.delays, strict=True)
        return sum(delay - before for count, used, delay, before in pairs if count and used)

    kinds = {
        "fewer poles": [fit for fit in chosen.tried if fit.orders.counts[i] < own.counts[i]],
        "more poles": [fit for fit in chosen.tried if fit.orders.counts[i] > own.counts[i]],
        "less dead time": [fit for fit in chosen.tried if shift(fit) < 0],
        "more dead time": [fit for fit in chosen.tried if shift(fit) > 0],
        "simpler noise": [fit for fit in chosen.tried if fit.orders.noise + fit.orders.load < own.noise + own.load],
    }
    return [(kind, fits[0], fits[0].bic - base) for kind, fits in kinds.items() if fits]
