"""The plots that every inspection has."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from designer.base.arrays import Matrix, Vector
from designer.base.rendering import COLOURS, data_uri, figure
from designer.logs.identify.residuals import DELAYS
from designer.logs.outputs.misfit import Misfit
from designer.logs.read.segments import Log
from designer.model.plant import Plant
from designer.model.plant_set import PlantSet

POINTS = 3000  # a longer signal is drawn by its envelope


def _draw(axes: Any, time: Vector, values: Vector, segment: Vector, **style: Any) -> None:
    """No line joins two segments."""
    if len(values) <= POINTS:
        breaks = np.flatnonzero(np.diff(segment)) + 1
        axes.plot(np.insert(time, breaks, np.nan), np.insert(values, breaks, np.nan), **style)
        return
    starts = np.linspace(0, len(values), POINTS // 2, endpoint=False).astype(int)
    envelope = np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])
    axes.plot(np.repeat(time[starts], 2), envelope.ravel(), **style)


def signal_plot(log: Log, plant: Plant, replay: Matrix) -> str:
    """`replay` has the fit's readings from the log's first row on, and NaN where there are none."""
    names, point = (*log.state_names, *log.input_names), (*plant.x_op[: log.outputs], *plant.u_op)
    time = np.arange(len(log.values)) * log.dt
    breaks = time[np.flatnonzero(np.diff(log.segment))[:200] + 1]
    with figure(9, 0.8 + 1.4 * len(names)) as drawing:
        panels = drawing.subplots(len(names), sharex=True)
        for i, (axes, name) in enumerate(zip(panels, names, strict=True)):
            _draw(
                axes,
                time,
                log.values[:, i],
                log.segment,
                label="log",
                drawstyle="default" if i < log.outputs else "steps-post",
            )
            if i < log.outputs:
                shown = slice(len(replay))
                _draw(axes, time[shown], replay[:, i], log.segment[shown], label="fit, from the inputs alone", lw=0.9)
            axes.axhline(point[i], color=COLOURS[2], ls="--", lw=0.9, label="operating point")
            if len(breaks):
                axes.vlines(breaks, 0, 1, transform=axes.get_xaxis_transform(), color=COLOURS[6], lw=0.6, label="break")
            axes.set_ylabel(name)
        panels[-1].set_xlabel("time, with segments end to end (s)" if len(breaks) else "time (s)")
        drawing.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
        return data_uri(drawing)


def residual_plot(log: Log, misfits: Sequence[Misfit]) -> str:
    delays = np.arange(1, DELAYS + 1)
    with figure(9, 0.8 + 1.6 * log.outputs) as drawing:
        panels = drawing.subplots(log.outputs, 2, squeeze=False, sharex="col", width_ratios=(3, 2))
        for name, misfit, (left, right) in zip(log.state_names, misfits, panels, strict=True):
            _draw(left, misfit.rows * log.dt, misfit.values, log.segment[misfit.rows], lw=0.7)
            left.set_ylabel(f"residual of\n{name}")
            right.axhspan(-misfit.threshold, misfit.threshold, color="#e3e7ec", label="chance")
            right.bar(delays, misfit.own, 0.5, label="with itself")
            for j, other in enumerate(log.input_names):
                right.plot(delays, misfit.with_inputs[:, j], "o", ms=3, color=COLOURS[1 + j % 6], label=f"with {other}")
            right.set(ylim=(-1, 1), xticks=delays, ylabel="correlation")
        left.set_xlabel("time (s)")
        right.set_xlabel("lag (steps)")
        drawing.legend(*right.get_legend_handles_labels(), loc="outside upper right", ncols=5)
        return data_uri(drawing)


def pole_plot(plants: PlantSet, poles: Vector) -> str:
    rng = np.random.default_rng(0)
    cloud = poles
    if not plants.is_known:
        cloud = np.concatenate([np.linalg.eigvals(plants.sample_boundary(rng)[0]) for _ in range(150)])
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 721))
    near = cloud[np.abs(cloud) >= 0.8 * abs(poles[0])] if np.abs(cloud).max() >= 0.8 * abs(poles[0]) else poles
    middle = (near.real.min() + near.real.max()) / 2
    reach = 1.3 * max(float(np.abs(near - middle).max()), abs(1 - abs(middle)), 1e-3)
    with figure(9, 3.4) as drawing:
        whole, close = drawing.subplots(1, 2)
        for axes, title in ((whole, "all poles"), (close, "the slowest")):
            axes.plot(circle.real, circle.imag, color=COLOURS[6], lw=0.8, label="edge of stability")
            if not plants.is_known:
                axes.plot(cloud.real, cloud.imag, ".", ms=3, color=COLOURS[5], label="plants on the set's boundary")
            axes.plot(poles.real, poles.imag, "x", color=COLOURS[1], mew=1.6, label="fit")
            axes.set(aspect="equal", title=title, xlabel="real", ylabel="imaginary")
        close.set(xlim=(middle - reach, middle + reach), ylim=(-reach, reach))
        close.locator_params(nbins=4)
        drawing.legend(*whole.get_legend_handles_labels(), loc="outside upper center", ncols=3)
        return data_uri(drawing)
