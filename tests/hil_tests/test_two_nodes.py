"""The bench with the sensor and actuator firmware in it, and the model of what they put on the wire."""

from functools import cache

import numpy as np
import pytest
from helpers.bench import SERVO, exported, failed, outside, position_only, run, same_trace, saved, servo, statuses
from helpers.common import require_micropython
from helpers.filters import filtered

import quietloop
from designer.model.wire import Wire
from hil.report import wording

NOISE = {"bound": 0.001}
ROUGH = {"lose": 0.2, "jitter": 1, "drift_ppm": 100}


@cache
def servo_with_model():
    simulation = {"x0": [1, 0], "steps": 300, "kick": [0, 2], "kick_every": 60}
    return quietloop.design({"dt": 0.04, "plant": SERVO, "trigger": {"hold": "model"}, "simulation": simulation})


DESIGNS = {
    "plain": lambda: servo(2),
    "past samples": lambda: position_only(2),
    "model": servo_with_model,
    "delay": lambda: filtered("pendulum"),
    "delay and model": lambda: filtered("pendulum", "model"),
    "setpoint": lambda: filtered("heater"),
}
CASES = [(name, "ets") for name in DESIGNS] + [(name, "sts") for name in ("plain", "past samples", "model")]


def pendulum(hold, steps=300, **link):
    return run(filtered("pendulum", hold), simulation={"steps": steps}, sensor=NOISE, link=link)


@pytest.mark.parametrize(("name", "scheme"), CASES)
def test_on_a_perfect_link_the_nodes_give_the_lockstep_run_and_the_modelled_traffic(name, scheme):
    design, simulation = DESIGNS[name](), {"steps": 200}
    direct, nodes = run(design, scheme, simulation=simulation), run(design, scheme, simulation=simulation, link={})
    assert nodes.passed and statuses(nodes.summary)["nodes"] == "passed" and same_trace(direct, nodes)
    assert nodes.summary["traffic"] == direct.summary["traffic"] and direct.summary["traffic"]["frames"] > 10


@pytest.mark.parametrize("timeout_steps", [6, 50, 600])
def test_the_model_counts_heartbeats_at_any_timeout(timeout_steps):
    result = run(
        servo_with_model(), simulation={"steps": 700, "kick_every": 300}, link={"timeout_steps": timeout_steps}
    )
    traffic = Wire.of(servo_with_model(), timeout_steps).traffic(np.flatnonzero(result.trace["transmitted"]), 700)
    counted = result.summary["traffic"]
    assert (traffic.heartbeats, traffic.frames, traffic.bytes) == tuple(
        map(counted.get, ("heartbeats", "frames", "bytes"))
    )
    assert traffic.heartbeats > 0


def test_the_model_expects_the_resends_and_missed_windows_of_a_lossy_link():
    result, wire = pendulum("zero", 3000, lose=0.4, lose_back=0.4), Wire.of(filtered("pendulum"))
    expected, counted = wire.traffic(np.flatnonzero(result.trace["transmitted"]), 3000, 0.4), result.summary["traffic"]
    assert expected.frames == pytest.approx(counted["frames"], rel=0.06)
    assert expected.resends == pytest.approx(counted["resends"], rel=0.12)
    misses = wire.miss_chance(0.4) * expected.messages
    assert misses > 15 and abs(result.summary["nodes"]["missed_windows"] - misses) < 3 * np.sqrt(misses)


@pytest.mark.parametrize("hold", ["zero", "model"])
def test_the_applied_inputs_do_not_depend_on_the_link_while_it_keeps_the_window(hold):
    prompt = pendulum(hold)
    for link in ({"latency": 2.6}, {"latency": 1.7, "jitter": 0.9}, {"lose": 0.1, "jitter": 0.9, "drift_ppm": -240}):
        result = pendulum(hold, **link)
        assert result.passed and result.summary["nodes"]["missed_windows"] == 0
        assert np.array_equal(result.trace["u1"], prompt.trace["u1"]) and len(set(prompt.trace["u1"])) > 50
    assert not np.array_equal(pendulum(hold, latency=3.6).trace["u1"], prompt.trace["u1"])


def test_the_actuator_follows_a_clock_that_ends_many_steps_apart():
    result = pendulum("model", 1000, drift_ppm=5000, latency=0.1, jitter=0.1)
    assert result.passed and result.summary["nodes"]["timing_error"] < 0.5 and not result.summary["outside"]


@pytest.mark.parametrize(("name", "scheme"), [("delay and model", "ets"), ("model", "sts"), ("past samples", "ets")])
def test_the_loop_recovers_from_restarts_an_outage_and_late_messages(name, scheme):
    link = ROUGH | {"lose": 0.3, "restart_sensor": [100], "restart_actuator": [200], "timeout_steps": 24}
    events = [{"step": 300, "kind": "unplug", "steps": 26}]
    result = run(DESIGNS[name](), scheme, simulation={"steps": 600}, link=link, event=events)
    assert result.passed and outside(result.summary)["offline"] == 100
    assert result.summary["nodes"]["sensor"]["outages"] >= 2 and (result.trace["outside"][400:] == 0).mean() > 0.5


def test_a_setpoint_is_reached_with_no_offset_after_the_actuator_was_safe_for_long():
    design = filtered("two_tanks", "model")
    events = [{"step": 5, "kind": "setpoint", "value": [8, 2.5]}, {"step": 50, "kind": "unplug", "steps": 150}]
    result = run(design, simulation={"steps": 700}, link={"lose": 0.2}, event=events)
    assert result.trace["input1"][150:200].max() == 0 and result.trace["reading1"][199] < 2
    assert result.trace["reading1"][-1] == pytest.approx(8, abs=0.02) and result.trace["reading1"].max() < 9
    assert not failed(result.summary) - {"tracking"}


def test_a_late_first_message_is_uncovered_until_it_has_passed_the_dead_time():
    result = run(filtered("heater"), simulation={"steps": 30}, link={"latency": 0.7, "resend_us": 4_000_000})
    assert outside(result.summary)["update"] == 0 and statuses(result.summary)["decrease"] == "passed"


def test_micropython_gives_the_hosts_run():
    require_micropython()
    design, link = filtered("pendulum", "model"), ROUGH | {"restart_actuator": [90]}
    there, here = (run(design, target=target, sensor=NOISE, link=link) for target in ("micropython", "host"))
    assert same_trace(there, here) and there.summary["nodes"] == here.summary["nodes"]
    assert there.summary["nodes"]["lost_frames"] > 10


@pytest.mark.parametrize(
    ("module", "right", "wrong", "verdict"),
    [
        ("ql_follower", "receive(message, age + 1)", "receive(message, age)", "nodes"),
        ("ql_follower", "age - design.DELAY)", "0)", "nodes"),
        ("ql_follower", "least + self.doubt &", "least - self.doubt &", "clock"),
        ("ql_actuator", "self.heard) > self.timeout_ms", "self.heard) > 10 ** 8", "nodes"),
    ],
)
def test_a_faulty_node_fails_its_check(module, right, wrong, verdict):
    design = filtered("pendulum", "model")
    source = exported(design)[1][f"{module}.py"]
    assert right in source
    link = {"lose": 0.5, "latency": 1, "drift_ppm": 200, "timeout_steps": 30}
    scenario = {"simulation": {"steps": 500}, "sensor": {"bound": 0.01}, "link": link}
    scenario["event"] = [{"step": 460, "kind": "unplug"}]
    assert verdict in failed(run(design, files={f"{module}.py": source.replace(right, wrong)}, **scenario).summary)
    assert verdict not in failed(run(design, **scenario).summary)


def test_a_wrong_sign_ends_in_a_limit_stop():
    plant = SERVO | {"B": [[0], [-10]], "steps": 300}
    result = run(servo(), simulation=plant, link={"limit_ms": 100, "lose": 0.2})
    assert "limit" in failed(result.summary) and "stayed above its range" in str(result)
    assert result.trace["u1"][:100].any() and not result.trace["u1"][-100:].any()


@pytest.mark.parametrize(("resend_us", "told"), [(100_000, True), (2_000_000, False)])
def test_needless_resends_are_pointed_out(resend_us, told):
    result = run(filtered("heater"), simulation={"steps": 60}, link={"latency": 0.3, "resend_us": resend_us})
    assert ("resends were needless" in " ".join(wording.wire(result.summary))) == told


def test_the_command_reports_frames_beside_messages(cli, tmp_path):
    status, out, _ = cli(
        "run", saved(servo(), tmp_path), "--nodes", "--target", "host", "--out", tmp_path, "--steps", 50
    )
    assert status == 0 and "through two nodes" in out and "without acknowledgements" in out
    assert "Frames between the nodes" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"scenario": {"link": {"lose": 2}}}, "link.lose"),
        ({"scenario": {"link": {"timeout_steps": 3}}}, "link.timeout_steps"),
        ({"scenario": {"link": {"restart_sensor": [300]}}}, "link.restart_sensor"),
        ({"scenario": {"updates": {"lose": 0.1}}}, r"Use \[link\]"),
        ({"clock": "realtime"}, "simulated time"),
        ({"target": "microbit-qemu"}, "`host` or `micropython`"),
    ],
)
def test_what_two_nodes_cannot_run_is_refused(options, words):
    with pytest.raises(quietloop.InputError, match=words):
        quietloop.run(servo(), nodes=True, **options)
