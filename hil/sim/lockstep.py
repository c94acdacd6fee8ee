"""The lockstep clock: the plant waits for each answer, so a run is the same on every target and every time."""

import time

from hil.base.timing import Timing
from hil.sim.closed_loop import BLOCK_STEPS, ClosedLoop
from hil.sim.wire import FaultyWire
from host_bridge.session import Session


def run_lockstep(loop: ClosedLoop, session: Session, wire: FaultyWire, timing: Timing) -> None:
    rig, due = loop.rig, 0
    session.start(loop.scheme)
    while not loop.ended:
        if not loop.connected(session, wire):
            due = min(due, rig.step) if loop.restarted else due
        elif rig.step >= due:
            readings, asked = loop.readings(), time.perf_counter()
            decision = session.sample(readings)
            loop.take(rig.step, readings, decision, time.perf_counter() - asked)
            due = rig.step + max(decision.wait, 1)
        loop.advance(overdue=rig.step >= due)
        for _ in range(rig.step, min(due, loop.next_outage, rig.step + BLOCK_STEPS)):
            loop.advance(overdue=False)
        if loop.flush_due():
            loop.flush()
