"""The paper's example, from noisy data to reports."""

from collections.abc import Iterator
from pathlib import Path

from designer import paper_example
from designer.api import design
from designer.base.arrays import show
from designer.base.errors import InputError, RunError
from designer.base.files import PathLike, write_folder
from designer.trusted.export.folder import export
from designer.trusted.proof.certificate import round_up
from hil.run.single import run

MARK = ".quietloop-demo"


def demo(out: PathLike) -> Iterator[str]:
    """Yields a line for each stage as it ends."""
    folder, files = Path(out), paper_example.files()
    for name in (*files, "design.json"):
        if (folder / name).exists() and not (folder / MARK).exists():
            raise InputError(f"{folder / name} exists, and is not from a demo. Choose another folder with --out.")
    write_folder(folder, files | {MARK: ""})
    yield f"Logged 800 noisy steps of the paper's plant: {folder / 'log.csv'}"
    result = design(folder / "spec.toml")
    result.save(folder / "design.json")
    yield f"Designed K = {show(result.K[0])} from the log alone: {folder / 'design.json'}"
    export(folder / "design.json", folder / "firmware")
    yield f"Verified a decay of {round_up(result.decay, 4)} a step for every plant that fits the log"
    yield f"Exported the firmware: {folder / 'firmware'}"
    outcome = run(folder / "design.json", "both", out=folder)
    yield str(outcome)
    yield f"Report: {folder / 'report.html'}"
    if not outcome.passed:
        raise RunError("The demo failed its checks. Please report it, with the lines above.")
