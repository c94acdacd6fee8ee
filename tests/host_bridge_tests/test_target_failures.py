"""A target that misbehaves ends the run soon, says why, and loses nothing."""

import os
import signal
import subprocess
import sys
import time
from contextlib import nullcontext
from pathlib import Path

import pytest
from helpers.bench import exported, run, saved, servo, summary_in
from helpers.common import require_micropython, require_tool

import quietloop
from hil.bench import bench
from host_bridge import session
from host_bridge.errors import BridgeError
from host_bridge.in_process import InProcessPort
from host_bridge.session import Session


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(session, "PATIENCE_S", 0.3)
    monkeypatch.setattr(session, "RESEND_S", 0.05)


class Line:
    """A port with no firmware behind it."""

    def __init__(self, answer):
        self.answer, self.written = answer, b""

    def write(self, data):
        self.written += data

    def read(self, size):
        time.sleep(0.001)
        return self.answer(self, size)


def echo(line, size):
    data, line.written = line.written[:size], line.written[size:]
    return data


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda line, size: b"", "gave no answer"),
        (lambda line, size: b"temperature=21\r\n", "Its last text was 'temperature=21'"),
        (lambda line, size: b"\xa5\x01\x04\x06", "gave no answer"),
        (echo, "gave no answer"),
    ],
    ids=["silent", "chatty", "false starts", "echo"],
)
@pytest.mark.parametrize("clock", ["lockstep", "realtime"])
def test_a_port_without_the_firmware_leaves_earlier_results_alone(answer, message, clock, tmp_path, monkeypatch):
    monkeypatch.setattr(bench, "open_target", lambda *args: nullcontext(Line(answer)))
    monkeypatch.setattr(bench, "firmware_files", lambda certificate: {})
    earlier = dict.fromkeys(("trace.csv", "summary.json", "report.html", "junit.xml"), "earlier")
    for name, text in earlier.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(quietloop.RunError, match=message):
        quietloop.run(servo(), "ets", "host", tmp_path, clock=clock)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == earlier


def test_another_design_is_named():
    with pytest.raises(quietloop.RunError, match=f"holds design {servo(2).hash:08x}, not {servo().hash:08x}"):
        run(servo(), files=exported(servo(2))[1])


def test_a_reset_that_nobody_planned_is_named():
    port = InProcessPort(exported(servo())[1], "ql_hil")
    with pytest.raises(BridgeError, match="was reset"):
        Session(port, servo().hash, 2, 1).sample([0, 0])


@pytest.mark.parametrize("clock", ["lockstep", "realtime"])
@pytest.mark.parametrize("target", ["host", "micropython"])
def test_firmware_that_crashes_ends_the_run(target, clock, monkeypatch):
    if target == "micropython":
        require_micropython()
    monkeypatch.setattr(session, "PATIENCE_S", 5.0)
    crash = "def step(x, u, s):\n    raise ValueError('broken kernel')\n"
    with pytest.raises(quietloop.RunError, match="broken kernel" if target == "host" else "went away"):
        run(servo(), "ets", clock, target, {"ql_ets.py": crash, "ql_ets_viper.py": crash})


def test_a_port_that_is_not_there_fails_with_its_name(tmp_path, cli):
    status, _, errors = cli(
        "run", saved(servo(), tmp_path), "--target", tmp_path / "ttyNone", "--out", tmp_path / "out"
    )
    assert status == 1 and "ttyNone" in errors and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("victim", "number", "message"),
    [("run", "SIGINT", "interrupted"), ("run", "SIGTERM", "interrupted"), ("board", "SIGKILL", "went away")],
)
def test_a_stopped_run_keeps_its_trace_and_leaves_no_child(victim, number, message, tmp_path):
    require_micropython()
    require_tool(sys.platform == "linux", "it finds the child in /proc")
    command = [
        sys.executable,
        "-m",
        "quietloop",
        "run",
        saved(servo(), tmp_path),
        "--steps",
        "100000000",
        "--out",
        tmp_path,
    ]
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=restore) as process:
        try:
            while not (tmp_path / "trace.partial.csv").exists():
                assert process.poll() is None
                time.sleep(0.05)
            child = int(Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text())
            os.kill(child if victim == "board" else process.pid, getattr(signal, number))
            errors = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode == 1 and message in errors and "Traceback" not in errors
    assert not Path(f"/proc/{child}").exists()
    summary, rows = summary_in(tmp_path), (tmp_path / "trace.csv").read_text().splitlines()
    assert len(rows) - 1 == summary["steps"] == int(rows[-1].partition(",")[0]) + 1
    assert not summary["completed"] and not summary["passed"] and (tmp_path / "report.html").exists()
