"""What tuning measured, as kept in `Design.search`: in words, and as a plot."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from designer.base.errors import InputError
from designer.base.files import PathLike, atomic_writer
from designer.base.rendering import COLOURS, figure
from designer.model.design import Design, load_design
from designer.model.records import Measured, SearchRecord
from designer.search.tracking.report import describe_job, draw_job_front
from designer.trusted.proof.certificate import SCHEME_NAMES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PLOT_FORMATS = (".png", ".svg", ".pdf")


def describe(design: Design) -> str:
    search = design.search
    if "job" in search:
        return describe_job(design)
    periodic, limit = search["periodic"], search["cost_ratio"]
    plant = "the model" if design.plant.basis == "model" else "the log's fit"
    runs = f"{search['steps']} steps"
    if search["seeds"]:
        runs += f", as means over {len(search['seeds'])} seeds that were not tuned on"
    heading = (
        f"Tuned for {_tuned_names(search)} within {limit:g} times the cost of every-step LQR, over "
        f"{search['candidates']} candidates. Measured with the integer kernels on {plant}, in {runs}:"
    )
    items = [f"Best periodic LQR within that cost, at period {periodic['period']}: {_figures(periodic)}."]
    for scheme in design.schemes:
        name = SCHEME_NAMES[scheme].capitalize()
        items.append(f"{name}: {_figures(_measured(search, scheme))}. {_verdict(search, scheme)}")
    lines = [textwrap.fill(item, 100, initial_indent="  - ", subsequent_indent="    ") for item in items]
    return "\n".join([textwrap.fill(heading, 100), *lines])


def _measured(search: SearchRecord, scheme: str) -> Measured:
    return search["ets"] if scheme == "ets" else search["sts"]


def _tuned_names(search: SearchRecord) -> str:
    return "both triggers" if search["scheme"] == "both" else f"the {SCHEME_NAMES[search['scheme']]}"


def _figures(entry: Measured) -> str:
    if entry["cost_ratio"] is None:
        return "diverged"
    return f"{round(entry['transmissions'], 1):g} transmissions at {entry['cost_ratio']:.3f} times the cost"


def _verdict(search: SearchRecord, scheme: str) -> str:
    entry, tuned = _measured(search, scheme), search["scheme"] in ("both", scheme)
    if entry["cost_ratio"] is None or entry["cost_ratio"] > search["cost_ratio"]:
        return "That is over the limit" + (" on these seeds." if tuned else ": it was not tuned for.")
    saving = search["periodic"]["transmissions"] / entry["transmissions"]
    if saving > 1:
        return f"That is {saving:.3g} times fewer than periodic control."
    return "Periodic control wins: it sends no more, and needs no trigger."


def check_plot(path: PathLike, *, tuned: bool) -> None:
    if not tuned:
        raise InputError("Only a tuned design has a front to plot. Add `goal.cost_ratio` to the spec.")
    if Path(path).suffix.lower() not in PLOT_FORMATS or Path(path).is_dir():
        raise InputError(f"Cannot plot to {path}. Give a file name that ends in one of {', '.join(PLOT_FORMATS)}.")


def plot_front(design: Design | PathLike, path: PathLike) -> None:
    """Plots a tuned design's transmissions against cost beside periodic LQR, or against error beside a PID."""
    loaded = load_design(design)
    search = loaded.search
    check_plot(path, tuned="front" in search or "job_front" in search)
    with figure(7, 4.2) as drawing:
        axes = drawing.subplots()
        if "job_front" in search:
            draw_job_front(axes, search)
        else:
            _draw_cost_front(axes, search, loaded.schemes)
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(lambda value, _: f"{value:g}" if f"{value:e}"[0] in "25" else "")
        axes.legend()
        with atomic_writer(path) as file:
            drawing.savefig(file, format=Path(path).suffix[1:].lower(), dpi=150)


def _draw_cost_front(axes: "Axes", search: SearchRecord, schemes: tuple[str, ...]) -> None:
    limit = search["cost_ratio"]
    right = 1 + 3 * (limit - 1)
    counts, ratios = np.array(search["periodic_front"]).T
    shown = slice(np.flatnonzero(ratios <= right)[-1] + 2)
    axes.plot(ratios[shown], counts[shown], ".-", color=COLOURS[-1], label="best periodic LQR")
    for scheme, colour in zip(schemes, COLOURS, strict=False):
        name = SCHEME_NAMES[scheme]
        if search["front"].get(scheme):
            counts, ratios = np.array(sorted(search["front"][scheme], key=lambda point: point[1])).T
            label = f"{name}: candidates, estimated"
            axes.step(ratios, np.minimum.accumulate(counts), where="post", color=colour, label=label)
        count, ratio = _measured(search, scheme)["transmissions"], _measured(search, scheme)["cost_ratio"]
        if ratio is not None and ratio <= right:
            axes.plot(ratio, count, "*", markersize=12, color=colour, label=f"{name}: this design, measured")
    axes.axvline(limit, color=COLOURS[2], linestyle="--", label="goal.cost_ratio")
    axes.set(xlabel="cost over every-step LQR's", ylabel=f"transmissions in {search['steps']} steps")
    axes.set_xlim(1 - (limit - 1) / 10, right)
