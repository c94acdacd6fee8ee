"""An inspection of a log of states, as one offline page."""

import numpy as np

from designer.base.arrays import Vector
from designer.inspection.findings import Findings
from designer.inspection.plots import pole_plot, residual_plot, signal_plot
from designer.inspection.text import report
from designer.logs.identify.study import Study
from designer.logs.outputs.misfit import Misfit

REPLAY_STEPS = 20_000


def as_page(inspection: Findings) -> str:
    study, plant, found = inspection.study, inspection.spec.plant, inspection.study.residuals
    misfits = [
        Misfit(found.values[:, i], found.rows, found.own[:, i], found.with_inputs[:, i], found.threshold, matters)
        for i, matters in enumerate(found.matter.tolist())
    ]
    plots = {
        "Log": signal_plot(study.log, plant, _replay(study)),
        "Fit": residual_plot(study.log, misfits),
        "Poles": pole_plot(plant.set, inspection.poles),
    }
    return report(inspection).as_page(plots)


def _replay(study: Study) -> Vector:
    """The fit driven by the logged inputs alone, from the start of each segment."""
    log, fit, p = study.log, study.fit, study.log.outputs
    values = log.values[: REPLAY_STEPS + 1].copy()
    signals, delays = np.array(study.layout.entries()).T
    span = (study.high - study.low)[:p]
    for row in study.residuals.rows[study.residuals.rows < len(values) - 1]:
        y = fit.next_mean + fit.Z @ (values[row - delays, signals] - fit.mean)
        inside = (y > study.low[:p] - span / 2) & (y < study.high[:p] + span / 2)
        values[row + 1, :p] = np.where(inside, y, np.nan)  # an unstable fit leaves the picture
    return values
