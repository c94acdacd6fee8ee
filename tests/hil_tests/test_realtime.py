"""Real time. A loaded machine misses deadlines by itself, so these test that the report is true, not good."""

import numpy as np
import pytest
from helpers.bench import SCHEMES, exported, failed, outside, position_only, run, servo
from helpers.common import require_micropython

from firmware import ql_messages as messages
from hil.base.blocks import Outside
from hil.checks.monitor import Monitor
from hil.scenario.load import load_scenario
from hil.sim import realtime
from hil.sim.closed_loop import ClosedLoop
from hil.sim.wire import FaultyWire
from host_bridge.frames import Decoder, encode
from host_bridge.in_process import InProcessPort
from host_bridge.session import Session

both_schemes = pytest.mark.parametrize("scheme", SCHEMES)


@pytest.fixture(params=["host", "micropython"])
def target(request):
    if request.param == "micropython":
        require_micropython()
    return request.param


def late(result):
    return result.trace["outside"] & Outside.LATE > 0


def assert_truthful(result, lockstep):
    """Up to its first miss the run is the lockstep one, and each miss that is counted is in the trace."""
    summary, missed = result.summary, result.summary["timing"]["missed_steps"]
    assert not failed(summary) - {"limits.missed_deadlines"}
    first = min(missed, default=summary["steps"])
    assert all(
        np.allclose(column[:first], lockstep.trace[name][:first], rtol=1e-12) for name, column in result.trace.items()
    )
    starts = np.flatnonzero(np.diff(late(result), prepend=False) & late(result))
    assert set(starts) <= set(missed) and late(result)[missed].all() and summary["missed_deadlines"] == len(missed)
    assert summary["timing"]["deadlines"] - summary["samples"] in (0, 1)


@both_schemes
def test_injected_stalls_are_reported_as_misses(scheme, target):
    stalls = [{"step": step, "kind": "stall", "seconds": 0.055} for step in (20, 50)]
    scenario = {"simulation": {"steps": 100}, "limits": {"missed_deadlines": 0}}
    result = run(servo(), scheme, "realtime", target, event=stalls, **scenario)
    assert_truthful(result, run(servo(), scheme, **scenario))
    timing = result.summary["timing"]
    stalled = np.flatnonzero(result.trace["sampled"][20:])[0] + 20
    assert late(result)[stalled : stalled + 4].all() and len(set(result.trace["u1"][stalled - 1 : stalled + 4])) == 1
    assert len(set(result.trace["x1"][stalled : stalled + 4])) == 4, "the plant moves on"
    assert timing["round_trip_us"]["worst"] >= 55_000 and timing["lateness_us"]["worst"] >= 40_000
    assert timing["jitter_us"]["worst"] >= 40_000 and failed(result.summary) == {"limits.missed_deadlines"}


@both_schemes
def test_faults_on_the_wire_cost_deadlines_and_fail_no_check(scheme, target):
    wire = {"lose": 0.15, "delay": 0.05, "duplicate": 0.1, "damage": 0.05, "noise": 0.1}
    result = run(servo(), scheme, "realtime", target, wire=wire, simulation={"steps": 100})
    assert_truthful(result, run(servo(), scheme, simulation={"steps": 100}))
    assert result.summary["missed_deadlines"] and result.summary["samples"]


@both_schemes
def test_a_reset_and_a_loose_cable_with_past_samples(scheme, target):
    events = [{"step": 5, "kind": "reset", "steps": 2}, {"step": 14, "kind": "unplug", "steps": 3}]
    result = run(position_only(2), scheme, "realtime", target, event=events, simulation={"steps": 24})
    assert result.passed and {"reset", "late"} <= set(outside(result.summary))
    assert not result.trace["sampled"][[5, 6, 14, 15, 16]].any()


class ScriptedBoard:
    """The firmware's server behind a clock that the test moves, so that every time is known."""

    def __init__(self, design, step_s, delays):
        self.server, self.design = InProcessPort(exported(design)[1], "ql_hil"), design
        self.step_s, self.delays, self.now, self.step, self.last, self.left = step_s, delays, 0.0, -1, -1, 0
        self.pending = b""

    def write(self, data):
        self.server.write(data)
        self.pending += self.server.read(99)
        if data[2] == messages.SAMPLE:
            self.now += self.delays.get(self.step, 0.001)
            self.last, self.left = 100 + self.step & 0xFFFF, Decoder(9).feed(self.pending)[0].words[messages.WAIT_WORD]

    def read(self, size):
        if not self.pending:
            step = max(self.step + 1, int(self.now / self.step_s))
            self.left, self.step = max(self.left - (step - self.step), 0), step
            self.now = max(self.now, step * self.step_s)
            words = [round((self.now - step * self.step_s) * 1e6), self.last, 0]
            self.pending = encode(messages.TICK if self.left else messages.POLL, self.design.hash, 100 + step, words)
        data, self.pending = self.pending[:size], self.pending[size:]
        return data


@pytest.mark.parametrize("board_step_s", [0.01, 0.010005, 0.0099], ids=["true", "slow", "fast"])
def test_exactly_the_late_answers_are_missed_whatever_the_boards_drift(board_step_s, monkeypatch):
    design = servo(2)
    scenario = load_scenario(design, steps=2400)
    board = ScriptedBoard(design, board_step_s, {10: 0.009, 40: 0.0125, 2300: 0.035})
    monkeypatch.setattr(realtime, "perf_counter", lambda: board.now)
    monitor = Monitor(exported(design)[0], scenario, "ets", lambda columns: None)
    wire = FaultyWire(board, scenario)
    realtime.run_realtime(
        ClosedLoop(design, scenario, "ets", monitor.add), Session(wire, design.hash, 2, 1), wire, monitor.timing
    )
    # The last answer comes in step 2303, so the sample of step 2302 is late too.
    assert monitor.timing.missed_steps == [40, 2300, 2302]
    assert monitor.timing.lateness.to_json()["worst"] == pytest.approx(25_000, abs=50)
