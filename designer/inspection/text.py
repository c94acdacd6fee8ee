"""An inspection in words and tables, which the terminal and the page share."""

import cmath
import math
import textwrap
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_FLOOR

from designer.inspection.findings import Findings
from designer.logs.identify.noise import show_bound


@dataclass(frozen=True)
class Section:
    title: str
    lines: list[str]
    table: list[list[str]] = field(default_factory=list)  # its first row is the heading


def verdict(inspection: Findings) -> str:
    if inspection.refusal:
        return "No design: the log rules out the noise that the spec states."
    if inspection.obstacle:
        return "No design for this spec from this log."
    return "This log and spec give a certified design" + (", with warnings." if inspection.warnings else ".")


def sections(inspection: Findings) -> list[Section]:
    return [part(inspection) for part in (_log, _fit, _poles, _excitation, _noise)]


def as_text(inspection: Findings) -> str:
    lines = [verdict(inspection)]
    for section in sections(inspection):
        lines += ["", f"{section.title}:"]
        lines += [textwrap.fill(line, 100, initial_indent="  ", subsequent_indent="  ") for line in section.lines]
        widths = [max(map(len, column)) for column in zip(*section.table, strict=True)]
        lines += ["    " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in section.table]
    for title, items in (("Warnings", inspection.warnings), ("What to do next", inspection.advice)):
        lines += ["", f"{title}:"] * bool(items)
        lines += [textwrap.fill(item, 100, initial_indent="  - ", subsequent_indent="    ") for item in items]
    return "\n".join(lines)


def _log(inspection: Findings) -> Section:
    study, plant, log = inspection.study, inspection.spec.plant, inspection.study.log
    timing = "No time column is used, so gaps and jitter cannot be seen."
    if log.jitter is not None:
        low, high = (f"{interval:.4g}" for interval in log.jitter)
        timing = "The steps show no jitter." if low == high else f"With jitter, steps last from {low} to {high} s."
    size = f"{len(log.values):,} rows in {log.segments:,} segment{'s' * (log.segments > 1)}"
    point = (*plant.x_op[: log.outputs], *plant.u_op)
    table = [
        [name, *(f"{value:.6g}" for value in values)]
        for name, *values in zip((*log.state_names, *log.input_names), study.low, study.high, point, strict=True)
    ]
    heading = ["", "lowest", "highest", "operating point"]
    return Section("Log", [f"{size} give {study.fit.steps:,} steps of {log.dt:g} s. {timing}"], [heading, *table])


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


def _poles(inspection: Findings) -> Section:
    dt, table = inspection.study.log.dt, [["pole", "magnitude", "behaviour"]]
    for pole in inspection.poles.tolist():
        if pole.imag < 0:
            continue
        size = abs(pole)
        if size < 1e-9:
            behaviour = "a delay of one step"
        elif abs(size - 1) < 1e-9:
            behaviour = "neither grows nor fades"
        else:
            behaviour = f"{'fades' if size < 1 else 'grows'} with a time constant of {dt / abs(math.log(size)):.4g} s"
        if size >= 1e-9 and cmath.phase(pole):
            behaviour += f", and swings with a period of {2 * math.pi * dt / abs(cmath.phase(pole)):.4g} s"
        table.append([f"{pole.real:.5g}" + f" ± {pole.imag:.4g}i" * bool(pole.imag), f"{size:.5g}", behaviour])
    return Section("Poles", [], table)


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
