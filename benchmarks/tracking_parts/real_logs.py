"""Logs of real rigs. No rig is at hand, so a long ARX fit, made here by least squares, stands in for each."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from tracking_parts.board import export, running

LEG = 1500


@dataclass(frozen=True)
class RealLog:
    """The source is a GitHub repository and a path in it. Columns count from 1."""

    file: str
    source: str
    dt: float
    outputs: list[int]
    inputs: list[int]
    order: int  # of the ARX fit


REAL_LOGS = (
    RealLog("motor_tacho_prbs_arduino.csv", "johnnv1/compensator_projects, Dados-de-leitura/PRBS-FS10.csv",
            0.1, [2], [1], 10),
    RealLog("motor_speed_prbs_undc.csv",
            "nebisman/UNDCMotor, code/python_code/unmotor/datafiles/DCmotor_prbs_open_exp.csv", 0.02, [3], [2], 30),
    RealLog("tclab_random_steps_3s.txt", "APMonitor/arduino, 2_Regression/2nd_order_MIMO/GEKKO/data.txt",
            3.0, [4, 5], [2, 3], 10),
)  # fmt: skip


def report(log: RealLog, path: Path, folder: Path, hold: str) -> str:
    """Two setpoints, half a standard deviation either side of the log's mean, and a load during the second."""
    rows = np.loadtxt(path, delimiter=",", skiprows=1, usecols=[column - 1 for column in log.outputs + log.inputs])
    y, u = np.hsplit(rows, [len(log.outputs)])
    low, high = y.mean(axis=0) - y.std(axis=0) / 2, y.mean(axis=0) + y.std(axis=0) / 2
    spec = folder / "spec.toml"
    spec.write_text(
        f"dt = {log.dt}\n[log]\nfile = {json.dumps(str(path.resolve()))}\noutputs = {log.outputs}\n"
        f"inputs = {log.inputs}\n[actuator]\nmin = {u.min(axis=0).tolist()}\nmax = {u.max(axis=0).tolist()}\n"
        f"[setpoint]\nmin = {low.tolist()}\nmax = {high.tolist()}\n"
    )
    firmware, seconds, megabytes = export(spec, hold)
    regressors = [[*rows[t - log.order : t].ravel(), 1] for t in range(log.order, len(rows))]
    arx = np.linalg.lstsq(regressors, y[log.order :], rcond=None)[0]
    past, errors, sent = [rows.mean(axis=0)] * log.order, [], 0
    with running(firmware) as step:
        for setpoint, load in ((high, 0), (low, 0), (low, -0.05 * np.ptp(u, axis=0))):
            for _ in range(LEG):
                reading = np.append(past[-log.order :], 1) @ arx
                inputs, transmitted = step(reading, setpoint)
                past.append(np.append(reading, np.array(inputs) + load))
                errors.append((reading - setpoint) / (high - low))
                sent += transmitted
    offset = np.abs(np.reshape(errors, (3, LEG, -1))[:, -LEG // 3 :].mean(axis=1)).max()
    return f"offset {offset:.2%} of the span; {sent / len(errors):.1%} sent; {seconds:.0f} s, {megabytes:.0f} MB"
