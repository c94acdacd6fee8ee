"""One scheme on one target: opens it, runs a clock, and judges what came out."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from designer.base.errors import InputError, RunError
from designer.trusted.export.folder import firmware_files
from designer.trusted.proof.certificate import Certificate
from hil.base.interrupts import terminate_as_interrupt
from hil.base.verdict import Verdict
from hil.bench.trace import Trace
from hil.checks.monitor import Columns, Monitor
from hil.scenario.acceptance import judge_limits
from hil.scenario.load import Scenario
from hil.sim.baselines import Baseline, periodic_baseline, same_rate_period
from hil.sim.closed_loop import ClosedLoop
from hil.sim.lockstep import run_lockstep
from hil.sim.realtime import run_realtime
from hil.sim.wire import FaultyWire
from host_bridge.errors import BridgeError
from host_bridge.port import quickest
from host_bridge.session import Session
from host_bridge.targets import check_target, open_target

SCHEMES = ("ets", "sts")
CLOCKS = {"lockstep": ("ql_hil", run_lockstep), "realtime": ("ql_realtime", run_realtime)}
REAL_TIME_STEP_S = (1e-4, 300.0)  # the board counts a step in 30 bits of µs
Progress = Callable[[str, int, int], None]  # what is running, how much of it is done, and of how much


def schemes_of(choice: str) -> tuple[str, ...]:
    if choice not in (*SCHEMES, "both"):
        raise InputError(f"There is no scheme `{choice}`. Use `ets`, `sts` or `both`.")
    return SCHEMES if choice == "both" else (choice,)


@dataclass(frozen=True, eq=False)
class SchemeRun:
    summary: dict[str, Any]
    monitor: Monitor
    trace: Trace
    stop: BaseException | None  # what ended the run early, to be raised once its results are safe


@dataclass(frozen=True, eq=False)
class Bench:
    """A verified design in one scenario."""

    certificate: Certificate
    setup: Scenario
    progress: Progress | None = None
    files: Mapping[str, str] | None = None  # the firmware, if it is not the design's own
    _baselines: dict[int, Baseline] = field(default_factory=dict)

    def check(self, target: str, clock: str) -> None:
        """Raises `InputError` for what cannot be run."""
        try:
            check_target(target)
        except BridgeError as error:
            raise InputError(str(error)) from None
        dt, (fastest, slowest) = self.certificate.design.dt, REAL_TIME_STEP_S
        if clock not in CLOCKS:
            raise InputError(f"There is no clock `{clock}`. Use `lockstep` or `realtime`.")
        if clock == "realtime" and not fastest <= dt <= slowest:
            raise InputError(f"Real time needs a dt from {fastest:g} to {slowest:g} s, not {dt:g}. Use lockstep.")
        if clock == "lockstep" and any(event.kind == "stall" for event in self.setup.events):
            raise InputError("The scenario has a `stall`, which lockstep would wait out. Add --clock realtime.")

    def execute(self, scheme: str, target: str, clock: str, trace: Trace) -> SchemeRun:
        """If the run ends before its first step, this raises, and has written nothing."""
        design, setup = self.certificate.design, self.setup

        def write(columns: Columns) -> None:
            trace.write(columns)
            if self.progress:
                self.progress(f"{scheme.upper()} on {target}", int(columns["step"][-1]) + 1, setup.steps)

        monitor = Monitor(self.certificate, setup, scheme, write)
        loop, link = ClosedLoop(design, setup, scheme, monitor.add), dict[str, Any]()
        stop: BaseException | None = None
        with np.errstate(all="ignore"), terminate_as_interrupt():
            try:
                self._drive(loop, monitor, target, clock, link)
            except BridgeError as error:
                stop = RunError(str(error))
            except (RunError, KeyboardInterrupt) as error:
                stop = error
            loop.flush()
            if stop and not monitor.performance.steps:
                raise stop
            summary = _measure(self.certificate, loop, monitor, link) | {"cost_ratio": None, "baselines": None}
            completed = not stop and not loop.rig.ran_away
            if completed:
                try:
                    summary |= self._compare(summary)
                except (RunError, KeyboardInterrupt) as error:
                    stop = error
        summary = _plain({"target": target, "scheme": scheme, "clock": clock, "completed": completed} | summary)
        verdicts = [_ending(stop, summary["steps"], setup.steps), *monitor.verdicts(loop.rig.ran_away)]
        verdicts += judge_limits(setup.limits, summary)
        passed = all(verdict.status != "failed" for verdict in verdicts)
        return SchemeRun({"passed": passed} | summary | {"verdicts": [*map(asdict, verdicts)]}, monitor, trace, stop)

    def _drive(self, loop: ClosedLoop, monitor: Monitor, target: str, clock: str, link: dict[str, Any]) -> None:
        """Leaves the link's counts in `link`, however it ends."""
        design, (module, run_clock) = loop.design, CLOCKS[clock]
        module = "ql_lockstep" if (clock, target) == ("lockstep", "micropython") else module
        with open_target(target, self.files or firmware_files(self.certificate), module) as port:
            wire = FaultyWire(quickest(port), self.setup)
            session = Session(wire, design.hash, design.plant.outputs, design.m)
            try:
                run_clock(loop, session, wire, monitor.timing)
            finally:
                session.close()
                link |= {"resends": session.resends, "skipped_bytes": session.skipped_bytes}
                link["injected"] = dict(wire.injected)

    def _compare(self, summary: dict[str, Any]) -> dict[str, Any]:
        found: dict[str, dict[str, Any]] = {}
        for name, period in (
            ("every_step", 1),
            ("same_rate", same_rate_period(summary["steps"], summary["transmissions"])),
        ):
            if period not in self._baselines:
                if self.progress:
                    self.progress("Periodic LQR, for comparison", len(found), 2)
                self._baselines[period] = periodic_baseline(self.certificate.design, self.setup, period)
            found[name] = self._baselines[period].to_json(summary["cost"])
        return {"cost_ratio": found["every_step"]["ratio"], "baselines": found}


def _measure(certificate: Certificate, loop: ClosedLoop, monitor: Monitor, link: dict[str, Any]) -> dict[str, Any]:
    setup, steps, timing = loop.setup, monitor.performance.steps, monitor.timing.to_json()
    return {
        "design": f"{certificate.design.hash:08x}",
        "scenario": setup.name,
        "seed": setup.simulation.seed,
        "plant": setup.plant.description,
        "plant_in_set": setup.plant.in_set,
        "steps": steps,
        "samples": monitor.samples,
        "transmissions": monitor.transmissions,
        "saved": 1 - monitor.transmissions / steps,
        "clamped": loop.clamped,
        "final_state": loop.rig.x.tolist(),
        **monitor.performance.to_json(),
        "intervals": monitor.intervals.to_json(),
        "covered": monitor.lyapunov.decrease.checked / max(monitor.lyapunov.instants - 1, 1),
        "outside": monitor.assumptions.to_json(),
        "lost_updates": loop.lost_updates,
        "delayed_updates": loop.delayed_updates,
        "missed_deadlines": monitor.timing.lateness.counts.total(),
        "step_time": timing["step_us"] and timing["step_us"]["worst"] / 1e6,
        "timing": timing,
        "wire": link,
    }


def _ending(stop: BaseException | None, done: int, steps: int) -> Verdict:
    name, title = "link", "Link to the target"
    if stop is None:
        return Verdict(name, title, "passed", f"It ran for {done:,} steps.")
    return Verdict(
        name,
        title,
        "failed",
        f"The run stopped after {done:,} of {steps:,} steps. {str(stop) or 'It was interrupted.'}",
    )


def _plain(value: Any) -> Any:
    """For JSON. Rounding hides how the run happened to be cut into blocks, which moves a sum's last digits."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.10g}") if math.isfinite(value) else None
    return value
