"""What a log shows and what it can prove, for `inspect`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR
from functools import cached_property
from typing import Any

import numpy as np

from designer.arrays import Matrix, Vector
from designer.errors import InputError
from designer.files import PathLike, write_text
from designer.limits import MAX_STATES
from designer.logs.fit import least_squares
from designer.logs.noise import Noise, show_bound
from designer.logs.residuals import DOMINANT_ECHO, find_residuals, input_echo
from designer.logs.sets import Ellipsoid, padded
from designer.logs.study import Study
from designer.spec import Spec, complete_spec, open_spec

Bound = float | Vector
EXTRA_LAGS = 4
LAG_TRIAL_ROWS = 100_000


@dataclass(frozen=True, eq=False)
class Inspection:
    """`str()` gives it as text, `to_json` as data, and `save_page` as a page with plots."""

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
        return np.array(sorted(np.linalg.eigvals(self.A).astype(complex), key=lambda pole: (-abs(pole), -pole.imag)))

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
        return padded(Ellipsoid(fit.Z, fit.Q, fit.EE), self.study.layout, self.study.n)[0]

    def to_json(self) -> dict[str, Any]:
        study, plant, log, fit = self.study, self.spec.plant, self.study.log, self.study.fit

        def plain(value: Any) -> Any:
            return None if value is None else np.asarray(value).tolist()

        return {
            "rows": len(log.values),
            "steps": fit.steps,
            "segments": log.segments,
            "dt": log.dt,
            "jitter": plain(log.jitter),
            "states": list(plant.state_names),
            "inputs": list(plant.input_names),
            "lags": study.lags,
            "A": plain(self.A),
            "B": plain(self.B),
            "c": plain(fit.next_mean - fit.Z @ fit.mean),
            "poles": [[pole.real, pole.imag] for pole in self.poles.tolist()],
            "residual_rms": plain(fit.rms),
            "residual_correlation": plain(study.residuals.own[0]),
            "excitation": plain(fit.independence),
            "x_op": plain(plant.x_op),
            "u_op": plain(plant.u_op),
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

    def __str__(self) -> str:
        from designer.logs.inspection_text import as_text

        return as_text(self)

    def save_page(self, path: PathLike) -> None:
        from designer.logs.inspection_page import as_page

        write_text(path, as_page(self))


def inspect(spec: PathLike | Mapping[str, Any]) -> Inspection:
    """Fits a spec's log, and finds the noise bounds between which it gives a design."""
    table, folder = open_spec(spec)
    if "log" not in table:
        raise InputError("`inspect` looks at a log, and this spec has a model. Use `quietloop design`, or add [log].")
    study, refusal = Study(table, folder), None
    try:
        plant = study.plant()
    except InputError as error:
        refusal = str(error)
        try:
            plant = study.plant(Noise("identified", study.noise.Bw))
        except InputError:
            raise error from None
    loaded = complete_spec(table, plant, study.log.dt)
    from designer.logs import headroom  # after the spec, so that bad input does not wait for cvxpy

    scale = study.noise if study.noise.bound is not None else _like_residuals(study)
    assert scale.bound is not None

    def spec_at(factor: float) -> Spec | None:
        try:
            return replace(loaded, plant=study.plant(scale.scaled(factor)))
        except InputError:
            return None

    obstacle = None if refusal else headroom.obstacle(loaded)
    least = study.smallest_factor(scale)
    stated_works = scale is study.noise and not (refusal or obstacle)
    most = None if least is None else headroom.largest_factor(spec_at, 1.0 if stated_works else 1.001 * least)
    most = most or (1.0 if stated_works else None)
    smallest, largest = (None if factor is None else scale.bound * factor for factor in (least, most))
    advice = _echo_advice(study) + _lag_advice(study)
    if scale is study.noise and not stated_works and smallest is not None and largest is not None:
        low, high = show_bound(smallest, ROUND_CEILING), show_bound(largest, ROUND_FLOOR)
        advice.append(
            f"A `noise.bound` from {low} to {high} gives a design. "
            "Its certificate holds only if the real noise is within the bound that you choose."
        )
    if obstacle:
        advice.append(_recording_advice(study, headroom.excitation_needed(loaded), obstacle))
    return Inspection(study, loaded, refusal, obstacle, scale, smallest, largest, tuple(advice))


def _like_residuals(study: Study) -> Noise:
    """For a spec with no bound: an energy bound that shares the noise among the states as the residuals do."""
    fit = study.fit
    sizes = np.maximum(fit.rms, 1e-9 * np.sqrt(np.diag(fit.Q)[: len(fit.rms)] / fit.steps))
    return Noise("energy", np.eye(len(sizes)), sizes if len(sizes) > 1 else float(sizes[0]))


def _echo_advice(study: Study) -> list[str]:
    """A past input that shows in the residuals, though too weakly for a warning."""
    residuals = study.residuals
    echoes = np.abs(residuals.with_inputs).max(axis=(0, 2)) * residuals.matter
    if not residuals.threshold < echoes.max() <= DOMINANT_ECHO:
        return []
    echo = input_echo(study.log, residuals, int(echoes.argmax()))
    return [
        f"A past input shows in the residuals, with a correlation of {echo}. "
        "The plant may have a short delay or be nonlinear, which makes a statistical confidence optimistic."
    ]


def _lag_advice(study: Study) -> list[str]:
    """Tries more past samples, until the residuals are white."""
    if study.residuals.are_white:
        return []
    log, trials = study.log, []
    for lags in range(study.lags + 1, study.lags + EXTRA_LAGS + 1):
        if len(log.layout(lags)) - len(log.input_names) > MAX_STATES:
            break
        rows = log.rows_with(lags, 1)[:LAG_TRIAL_ROWS]
        D, Y = log.stacked(rows, lags), log.values[rows + 1, : log.outputs]
        try:
            fit = least_squares(D, Y, log.names(lags), centred=study.fit.centred)
        except InputError:
            break
        residuals = find_residuals(log, fit, rows, fit.residuals(D, Y))
        if residuals.are_white:
            before, after = (show_bound(rms if len(rms) > 1 else rms[0]) for rms in (study.fit.rms, fit.rms))
            return [
                f"With `log.lags = {lags}` the residuals are uncorrelated, and their RMS goes from {before} to {after}."
            ]
        trials.append((residuals.strongest, lags))
    if not trials:
        return []
    strongest, lags = min(trials)
    return [
        f"No `log.lags` up to {trials[-1][1]} leaves the residuals uncorrelated: the best, {lags}, takes the strongest "
        f"correlation from {study.residuals.strongest:.2f} to {strongest:.2f}. Use a longer step or a finer sensor, "
        "or record nearer the operating point, where the plant is more nearly linear."
    ]


def _recording_advice(study: Study, factor: float | None, obstacle: str) -> str:
    if factor is None:
        return f"A better log would not help, since the fit itself has no design. {obstacle}"
    factor = math.ceil(10 * max(factor, 1.1)) / 10
    more = "More rows alone will not narrow the set for a bounded noise"
    if study.noise.kind == "statistical":
        more = f"Or record {math.ceil(factor**2 * study.fit.steps):,} rows as they are"
    return (
        f"The plant set must be about {factor:g} times narrower for a design. Record again with the inputs "
        f"swinging {factor:g} times as far, if the plant stays linear there. {more}."
    )
