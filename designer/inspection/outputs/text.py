"""An inspection of a log of outputs, in words and tables."""

from designer.inspection.layout import (
    Report,
    Section,
    design_verdict,
    log_section,
    noise_table,
    pole_section,
    rival_sections,
)
from designer.inspection.outputs.findings import OutputFindings, runners_up
from designer.logs.identify.prediction_error import Armax
from designer.logs.outputs.chosen import Chosen, is_coupled
from designer.logs.outputs.regions import weights_for
from designer.logs.outputs.study import OutputStudy


def report(inspection: OutputFindings) -> Report:
    study, plant, log = inspection.study, inspection.spec.plant, inspection.study.log
    sections = [
        log_section(log, study.steps, plant),
        _model(inspection),
        _step_response(inspection),
        pole_section(inspection.poles, log.dt),
        *(_choice(study, chosen) for chosen in study.choice.equations),
        *rival_sections(plant.rivals),
        _noise(inspection),
    ]
    verdict = design_verdict(inspection.obstacle, inspection.warnings)
    return Report(verdict, sections, inspection.warnings, inspection.advice)


def _model(inspection: OutputFindings) -> Section:
    study, log, replay, n = inspection.study, inspection.study.log, inspection.replay, inspection.spec.plant.set.n
    lines = [
        f"The model has {n} state{'s' * (n > 1)}, which hold the outputs and past samples. `explained` is the share of "
        "an output's movement that it gives from the logged inputs alone. Noise and loads keep that below 100%."
    ]
    if replay.stretch:
        lines.append(f"The plant is unstable, so that simulation starts again about every {replay.stretch} steps.")
    if study.excitation.fed_back:
        lines.append("The inputs follow the outputs, as under feedback. The fit allows for that.")
    if sum(map(len, study.rows)) < len(log.values):
        lines.append("The log is long or broken, so only the parts in which the inputs move most were fitted.")
    table = [["output", "poles", *(f"dead time from {name}" for name in log.input_names), "explained"]]
    for name, fit, explained in zip(log.state_names, study.fits, replay.explained, strict=True):
        delays = [_dead_time(study, fit, j) for j in range(log.outputs, len(study.signals))]
        table.append([name, str(fit.orders.counts[fit.output]), *delays, f"{max(explained, 0):.1%}"])
    return Section("Model", lines, table)


def _dead_time(study: OutputStudy, fit: Armax, j: int) -> str:
    own, dt, p = fit.orders.ages(j), study.log.dt, study.log.outputs
    if not own:
        return "no direct effect found" if is_coupled(fit, p) else "no effect found"
    covered = study.regions[fit.output].orders.ages(j)
    latest = max(covered.stop - weights_for(fit, j), own.start)
    doubt = f"{covered.start * dt:.4g} to {latest * dt:.4g} s" * (latest > covered.start)
    return doubt or f"{own.start * dt:.4g} s"


def _step_response(inspection: OutputFindings) -> Section:
    step, log, confidence = inspection.step_response, inspection.study.log, inspection.study.noise.confidence
    uncertain = bool(inspection.spec.plant.set.parts)
    times = [len(step.time) // 10, len(step.time) // 3, -1]
    table = [["output", "input", *(f"after {step.time[t]:.4g} s" for t in times)]]
    for i, output in enumerate(log.state_names):
        for j, name in enumerate(log.input_names):
            cells = [f"{step.values[t, i, j]:.4g}" + f" ± {step.spread[t, i, j]:.2g}" * uncertain for t in times]
            table.append([output, name, *cells])
    line = "How far each output moves when an input rises by 1."
    doubt = f" Each ± is the reach of the {100 * confidence:.10g}% plant set, to first order." * uncertain
    return Section("Step response", [line + doubt], table)


def _choice(study: OutputStudy, chosen: Chosen) -> Section:
    fit, log = chosen.fit, study.log
    lines = [
        f"It was chosen from {len(chosen.tried)} models by BIC, which weighs a model's errors against its size. Lower "
        "is better, and a difference of 10 is clear. These came nearest."
    ]
    if is_coupled(fit, log.outputs):
        lines.append("It uses other outputs, so that it shares their poles and needs no copy of them.")
    if chosen.shared:
        lines.append(f"It shares its slowest pole with `{log.state_names[chosen.shared.source]}`, where it is clearer.")
    if fit.orders.load:
        lines.append("Its noise model has poles of its own, as a load that wanders would give it.")
    table = [["", "poles", "dead time (steps)", "input weights", "noise order", "error (RMS)", "BIC"]]
    for kind, other, above in [("chosen", fit, 0.0), *runners_up(chosen)]:
        orders, p = other.orders, log.outputs
        delays = [str(delay) if count else "-" for count, delay in zip(orders.counts, orders.delays, strict=True)]
        sizes = [str(orders.counts[fit.output]), ", ".join(delays[p:]), ", ".join(map(str, orders.counts[p:]))]
        table.append([kind, *sizes, str(orders.noise + orders.load), f"{other.variance**0.5:.3g}", f"{above:+.1f}"])
    return Section(f"Why this model for {log.state_names[fit.output]}", lines, table)


def _noise(inspection: OutputFindings) -> Section:
    study, noise = inspection.study, inspection.spec.plant.noise
    assert noise is not None
    return Section("Noise", ["Assumed: " + " ".join(study.assumptions)], noise_table(study.log.state_names, noise))
