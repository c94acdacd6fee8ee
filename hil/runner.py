"""Runs a design's firmware against a simulated plant, and writes the results."""

import json
import tempfile
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from designer.arrays import Vector
from designer.design import Design
from designer.errors import InputError, RunError
from designer.files import PathLike, atomic_writer, write_folder
from designer.verify import verify
from hil import wording
from hil.execution import SCHEMES, Bench, Outcome, Progress
from hil.interrupts import deferred_interrupts
from hil.junit import junit_xml
from hil.plants import PlantFunction
from hil.report import Report
from hil.setup import ScenarioSource, load_setup
from hil.trace import Trace
from host_bridge.targets import default_target

CHEAP_STEPS = 20_000  # up to here, a report shows the other scheme as well


@dataclass(frozen=True, eq=False)
class RunResult:
    summary: dict[str, Any]  # the fields of summary.json
    _trace: Trace = field(repr=False)

    @property
    def passed(self) -> bool:
        return bool(self.summary["passed"])

    @cached_property
    def trace(self) -> dict[str, Vector]:
        """The columns of trace.csv."""
        return self._trace.columns()

    def __str__(self) -> str:
        return "\n".join(wording.describe(self.summary))


def run(
    design: Design | PathLike,
    scheme: str = "ets",
    target: str | None = None,
    out: PathLike | None = None,
    *,
    scenario: ScenarioSource = None,
    clock: str = "lockstep",
    plant: str | PlantFunction | None = None,
    seed: int | None = None,
    steps: int | None = None,
    figure: PathLike | None = None,
    progress: Progress | None = None,
) -> RunResult:
    """Verifies the design, runs one scheme, and judges the run. A failed verdict is in the result, and is not raised.

    `scenario` is a TOML file or a dictionary with its keys; `plant`, `seed` and `steps` override its `[simulation]`.
    With `out`, it writes trace.csv, summary.json, junit.xml and report.html there, also before it raises `RunError`
    for a target that failed midway. `figure` names a PNG or SVG file for the report's main picture.
    """
    bench = _bench(design, scenario, progress, plant=plant, seed=seed, steps=steps)
    folder = None if out is None else Path(out)
    target = target or default_target()
    bench.check(scheme, target, clock)
    _check_outputs(folder, figure)
    outcome = _execute(bench, scheme, target, clock, folder)
    comparison = None
    try:
        if (folder or figure) and not outcome.stop and bench.setup.steps <= CHEAP_STEPS:
            comparison = _other_scheme(bench, scheme)
    finally:
        report = Report(bench, [outcome, comparison] if comparison else [outcome])
        _publish(report, {folder: [outcome]} if folder else {}, figure, comparison)
    _raise_stop(outcome, folder)
    return RunResult(outcome.summary, outcome.trace)


def run_both(
    design: Design | PathLike,
    target: str | None = None,
    out: PathLike | None = None,
    *,
    scenario: ScenarioSource = None,
    clock: str = "lockstep",
    plant: str | PlantFunction | None = None,
    seed: int | None = None,
    steps: int | None = None,
    figure: PathLike | None = None,
    progress: Progress | None = None,
) -> dict[str, RunResult]:
    """As `run`, for both schemes. Each has its own folder in `out`, beside the files that cover both."""
    bench = _bench(design, scenario, progress, plant=plant, seed=seed, steps=steps)
    folder, outcomes = None if out is None else Path(out), dict[str, Outcome]()
    target = target or default_target()
    bench.check(SCHEMES[0], target, clock)
    _check_outputs(folder, figure)
    try:
        for scheme in SCHEMES:
            outcomes[scheme] = _execute(bench, scheme, target, clock, folder and folder / scheme)
            _raise_stop(outcomes[scheme], folder and folder / scheme)
    finally:
        ran = list(outcomes.values())
        pages = {folder / scheme: [outcome] for scheme, outcome in outcomes.items()} if folder else {}
        if folder and (len(ran) == len(SCHEMES) or any(outcome.stop for outcome in ran)):  # half a run is no pass
            pages[folder] = ran
            summaries = {scheme: outcome.summary for scheme, outcome in outcomes.items()}
            _write_results(folder, {"passed": all(outcome.summary["passed"] for outcome in ran)} | summaries, ran)
        if ran:
            _publish(Report(bench, ran), pages, figure)
    return {scheme: RunResult(outcome.summary, outcome.trace) for scheme, outcome in outcomes.items()}


def check_folder(folder: Path) -> None:
    """Refuses a folder that cannot be written before a run is spent on it, and leaves nothing behind."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror}. Choose another folder.") from None


def _bench(design: Design | PathLike, scenario: ScenarioSource, progress: Progress | None, **overrides: Any) -> Bench:
    certificate = verify(design)
    return Bench(certificate, load_setup(certificate.design, scenario, **overrides), progress)


def _check_outputs(folder: Path | None, figure: PathLike | None) -> None:
    if folder:
        check_folder(folder)
    if figure is not None:
        if Path(figure).suffix.lower() not in (".png", ".svg"):
            raise InputError(f"The figure {figure} has an unknown format. End its name with .png or .svg.")
        check_folder(Path(figure).parent)


def _execute(bench: Bench, scheme: str, target: str, clock: str, folder: Path | None) -> Outcome:
    outcome = bench.execute(scheme, target, clock, Trace(folder, bench.setup.steps))
    if folder:
        with deferred_interrupts():
            outcome.trace.finish()
            _write_results(folder, outcome.summary, [outcome])
    return outcome


def _write_results(folder: Path, summary: dict[str, Any], outcomes: list[Outcome]) -> None:
    suites = {"{scenario}.{scheme}".format_map(outcome.summary): outcome.summary for outcome in outcomes}
    text = json.dumps(summary, indent=1, allow_nan=False) + "\n"
    write_folder(folder, {"summary.json": text, "junit.xml": junit_xml(suites)})


def _other_scheme(bench: Bench, scheme: str) -> Outcome | None:
    """In lockstep on the host, where the bench's wire and stalls make no difference."""
    events = tuple(event for event in bench.setup.events if event.kind != "stall")
    quiet = replace(bench, setup=replace(bench.setup, wire={}, events=events))
    with suppress(RunError):
        outcome = quiet.execute(SCHEMES[scheme == "ets"], "host", "lockstep", Trace(None, 0, keep=False))
        if not outcome.stop:
            return outcome
        raise outcome.stop
    return None


def _publish(
    report: Report, pages: dict[Path, list[Outcome]], figure: PathLike | None, comparison: Outcome | None = None
) -> None:
    """Each page gives the verdict of its own runs."""
    with deferred_interrupts():
        for folder, judged in pages.items():
            write_folder(folder, {"report.html": report.page(judged, comparison)})
        if figure is not None:
            with atomic_writer(figure) as file:
                file.write(report.picture(Path(figure).suffix.lower()[1:]))


def _raise_stop(outcome: Outcome, folder: Path | None) -> None:
    if isinstance(outcome.stop, RunError) and folder:
        raise RunError(f"{outcome.stop} The first {outcome.summary['steps']:,} steps are kept in {folder}.")
    if outcome.stop:
        raise outcome.stop
