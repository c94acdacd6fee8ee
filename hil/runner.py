"""Closes the loop between a simulated plant and the firmware, which alone decides what to send and apply."""

import csv
import io
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from designer.arrays import Matrix
from designer.design import Design
from designer.errors import InputError, RunError
from designer.export import firmware_files
from designer.files import PathLike, write_folder
from designer.integers import SMALL_INT
from designer.verify import verify
from hil.report import report_page
from host_bridge.errors import BridgeError
from host_bridge.session import Session
from host_bridge.targets import default_target, open_target


@dataclass(frozen=True, eq=False)
class RunResult:
    summary: dict[str, Any]
    trace: dict[str, Matrix]  # the columns of trace.csv


def run(
    design: Design | PathLike, scheme: str = "ets", target: str | None = None, out: PathLike | None = None
) -> RunResult:
    """Verifies the design and runs its scenario. With `out`, writes trace.csv, summary.json and report.html there."""
    if scheme not in ("ets", "sts"):
        raise InputError(f"There is no scheme `{scheme}`. Use `ets` or `sts`.")
    certificate = verify(design)
    loaded, target = certificate.design, target or default_target()
    try:
        with open_target(target, firmware_files(certificate)) as port:
            session = Session(port, loaded.hash, loaded.plant.outputs, loaded.m)
            try:
                session.start(scheme)
                trace, final_state, clamped = _close_loop(loaded, session)
            finally:
                session.close()
    except BridgeError as error:
        raise RunError(str(error)) from None
    summary = {
        "target": target,
        "scheme": scheme,
        "steps": len(trace["step"]),
        "samples": int(trace["sampled"].sum()),
        "transmissions": int(trace["transmitted"].sum()),
        "clamped": clamped,
        "final_state": final_state.tolist(),
    }
    if out is not None:
        files = {"trace.csv": _csv(trace), "summary.json": json.dumps(summary, indent=1) + "\n"}
        write_folder(out, files | {"report.html": report_page(certificate, summary, trace)})
    return RunResult(summary, trace)


def _close_loop(design: Design, session: Session) -> tuple[dict[str, Matrix], Matrix, int]:
    scenario, integers, p = design.scenario, design.integers, design.plant.outputs
    assert scenario.x0 is not None and scenario.steps is not None
    x, due = scenario.x0, 0
    rows: list[list[float]] = []
    for noise, kicks in scenario.signals(scenario.steps, scenario.seed):
        for v, kick in zip(noise, kicks, strict=True):
            sampled = len(rows) == due
            if sampled:
                counts = np.rint((scenario.C @ x + v + design.plant.x_op[:p]) / integers.state_lsb[:p])
                decision = session.sample(np.clip(counts, -SMALL_INT, SMALL_INT).astype(int).tolist())
                due += decision.wait
                u = np.array(decision.u) * integers.input_lsb - design.plant.u_op
            rows.append([len(rows), *x, *u, sampled, sampled and decision.sent, decision.eta * integers.unit])
            x = scenario.A @ x + scenario.B @ u + kick
            if not np.abs(x).max() < 1e100:
                raise RunError(f"The simulated plant diverged at step {len(rows)}. Check [simulation].")
    names = ["step", *(f"x{i + 1}" for i in range(len(x))), *(f"u{j + 1}" for j in range(design.m))]
    return dict(zip([*names, "sampled", "transmitted", "eta"], np.array(rows).T, strict=True)), x, decision.clamped


def _csv(trace: dict[str, Matrix]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(trace)
    whole = ("step", "sampled", "transmitted")
    writer.writerows(
        zip(*(column.astype(int if name in whole else float).tolist() for name, column in trace.items()), strict=True)
    )
    return text.getvalue()
