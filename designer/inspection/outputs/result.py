"""The inspection of a log of outputs: whether it gives a design, and its page."""

from dataclasses import replace

from designer.base.console import printable
from designer.base.errors import NoDesignError
from designer.base.files import PathLike, write_text
from designer.base.rendering import COLOURS, data_uri, figure
from designer.inspection.outputs.findings import OutputFindings
from designer.inspection.outputs.text import report
from designer.inspection.plots import pole_plot, residual_plot, signal_plot
from designer.logs.outputs.study import OutputStudy
from designer.search.cross_check import MORE_SIGNAL, ConfoundedError, cross_checked
from designer.search.tracking.choice import untuned_filtered
from designer.spec.content import Spec


class OutputInspection(OutputFindings):
    """`str()` gives it as text, `to_json` as data, and `save_page` as a page with plots."""

    @printable
    def __str__(self) -> str:
        return report(self).as_text()

    def save_page(self, path: PathLike) -> None:
        log, plant = self.study.log, self.spec.plant
        plots = {
            "Model": signal_plot(log, plant, self.replay.values),
            "Step response": _step_plot(self),
            "Poles": pole_plot(plant.set, self.poles),
            "Noise": residual_plot(log, self.study.misfits),
        }
        write_text(path, report(self).as_page(plots))


def inspect_outputs(study: OutputStudy, spec: Spec) -> OutputInspection:
    """The design that it tries is not tuned, which would take far longer."""
    try:
        plant = cross_checked(untuned_filtered(spec), spec.plant).plant
    except NoDesignError as error:
        advice = f"{error} {MORE_SIGNAL}" if isinstance(error, ConfoundedError) else str(error)
        return OutputInspection(study, spec, str(error), (advice,))
    hint = "To follow a setpoint with no offset, add [setpoint] and [actuator], each with a `min` and a `max`."
    can_track = spec.setpoint is None and plant.outputs >= plant.set.m
    return OutputInspection(
        study, replace(spec, plant=replace(spec.plant, warnings=plant.warnings)), None, (hint,) * can_track
    )


def _step_plot(inspection: OutputFindings) -> str:
    step, log = inspection.step_response, inspection.study.log
    with figure(9, 1.2 + 1.8 * log.outputs) as drawing:
        panels = drawing.subplots(log.outputs, len(log.input_names), squeeze=False, sharex=True, sharey="row")
        for i, output in enumerate(log.state_names):
            for j, name in enumerate(log.input_names):
                axes, values, spread = panels[i, j], step.values[:, i, j], step.spread[:, i, j]
                axes.plot(step.time, values, label="model")
                if spread.any():
                    axes.fill_between(
                        step.time,
                        values - spread,
                        values + spread,
                        color=COLOURS[5],
                        alpha=0.4,
                        lw=0,
                        label="plant set",
                    )
                panels[0, j].set_title(f"{name} rises by 1")
                panels[-1, j].set_xlabel("time (s)")
            panels[i, 0].set_ylabel(f"change in\n{output}")
        drawing.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
        return data_uri(drawing)
