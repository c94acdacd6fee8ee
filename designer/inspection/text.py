"""An inspection of a log of states, in words and tables."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR

from designer.inspection.findings import Findings
from designer.inspection.layout import (
    Report,
    Section,
    design_verdict,
    log_section,
    noise_table,
    pole_section,
    rival_sections,
)
from designer.logs.identify.noise import show_bound


def report(inspection: Findings) -> Report:
    study, plant, log = inspection.study, inspection.spec.plant, inspection.study.log
    verdict = design_verdict(inspection.obstacle, inspection.warnings)
    if inspection.refusal:
        verdict = "No design: the log rules out the noise that the spec states."
    sections = [
        log_section(log, study.fit.steps, plant),
        _fit(inspection),
        *rival_sections(plant.rivals),
        pole_section(inspection.poles, log.dt),
        _excitation(inspection),
        *([Section("Noise in the log", [], noise_table(log.state_names, plant.noise))] if plant.noise else []),
        _noise(inspection),
    ]
    return Report(verdict, sections, inspection.warnings, inspection.advice)


def _fit(inspection: Findings) -> Section:
    study, fit, spread = inspection.study, inspection.study.fit, inspection.spread
    note = "" if spread is None else f" Each ± is the half-width of the {study.noise.kind} plant set."
    table = [["effect of", *(f"on next {name}" for name in study.log.state_names)]]
    for j, name in enumerate(study.names):
        entries = [f"{z:.5g}" + ("" if spread is None else f" ± {spread[i, j]:.2g}") for i, z in enumerate(fit.Z[:, j])]
        table.append([name, *entries])
    table.append(["residual RMS", *(f"{rms:.3g}" for rms in fit.rms)])
    table.append(["lag-1 correlation", *(f"{r:.2f}" for r in study.residuals.own[0])])
    return Section("Fit", [f"Least squares of x₊ = A x + B u{' + c' * fit.centred}.{note}"], table)


def _excitation(inspection: Findings) -> Section:
    study, fit = inspection.study, inspection.study.fit
    table = [
        [name, f"{math.sqrt(fit.Q[j, j] / fit.steps):.4g}", f"{100 * share:.3g}%"]
        for j, (name, share) in enumerate(zip(study.names, fit.independence, strict=True))
    ]
    line = "The fit learns a signal's effect only from the part of its movement that the others do not share."
    return Section("Excitation", [line], [["", "RMS movement", "independent"], *table])


def _noise(inspection: Findings) -> Section:
    study, smallest, largest = inspection.study, inspection.smallest_bound, inspection.largest_bound
    noise = study.noise
    lines = ["Assumed: " + study.assumption(noise)]
    if noise.bound is None:
        lines.append(f'For a worst-case certificate, with `noise.kind = "{inspection.scale.kind}"`:')
    table = [
        ["", f"{inspection.scale.kind} bound"],
        ["smallest that the log allows", "none" if smallest is None else show_bound(smallest, ROUND_CEILING)],
        *([] if noise.bound is None else [["in the spec", show_bound(noise.bound)]]),
        ["largest that gives a design", "none" if largest is None else show_bound(largest, ROUND_FLOOR)],
    ]
    return Section("Noise", lines, table)
