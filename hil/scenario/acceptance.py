"""The `[limits]` table: what a user asks of a run, beyond the certificate."""

from dataclasses import dataclass

import numpy as np

from designer.base.arrays import Vector, show
from designer.base.document import Section
from designer.base.errors import InputError
from designer.model.design import Design
from hil.base.summary import Status, Summary
from hil.base.verdict import Verdict

# Each key is also the field of summary.json that it limits.
SCALARS = ("settling_time", "cost", "cost_ratio", "transmissions", "missed_deadlines", "step_time")
TRACKING = ("tracking_error", "offset", "overshoot")
VECTORS = ("final_error", "peak_error", "peak_input")


@dataclass(frozen=True, eq=False)
class Limits:
    most: dict[str, Vector]
    settling_band: Vector | None


def read_limits(document: Section, design: Design) -> Limits:
    table = document.table("limits", (*SCALARS, *TRACKING, *VECTORS, "settling_band"))
    outputs, inputs = design.plant.outputs, design.m
    if not design.tracked and (asked := [key for key in TRACKING if key in table]):
        raise InputError(f"`limits.{asked[0]}` is for a design with a [setpoint]. Use `limits.final_error`.")
    if design.setpoint and "cost_ratio" in table:
        raise InputError("A design with a [setpoint] is compared with a PID, not LQR. Use `limits.tracking_error`.")
    most = {key: np.array([table.number(key, 0)]) for key in (*SCALARS, *TRACKING) if key in table}
    most |= {key: table.bounds(key, inputs if key == "peak_input" else outputs) for key in VECTORS if key in table}
    return Limits(most, table.bounds("settling_band", outputs, positive=True) if "settling_band" in table else None)


def judge_limits(limits: Limits, summary: Summary) -> list[Verdict]:
    verdicts = []
    for key, most in limits.most.items():
        name, title, value = f"limits.{key}", f"Limit on {key.replace('_', ' ')}", summary.get(key)
        if not summary["completed"]:
            verdicts.append(Verdict(name, title, "skipped", "The run did not reach its end."))
        elif key == "missed_deadlines" and summary["clock"] == "lockstep":
            verdicts.append(Verdict(name, title, "skipped", "Only a run in real time has deadlines."))
        elif value is None:
            lack = "It did not settle" if key == "settling_time" else "It could not be measured"
            verdicts.append(Verdict(name, title, "failed", f"{lack}; the limit is {_show(most)}."))
        else:
            measured = np.atleast_1d(np.array(value, dtype=float))
            status: Status = "passed" if (measured <= most).all() else "failed"
            verdicts.append(Verdict(name, title, status, f"It is {_show(measured)}; the limit is {_show(most)}."))
    return verdicts


def _show(values: Vector) -> str:
    return show(values, 4) if len(values) > 1 else f"{values[0]:,.0f}" if values[0] >= 1e4 else f"{values[0]:.4g}"
