"""The exported kernels: against the float law, on real MicroPython, and within 31 bits."""

import ast
import itertools
import subprocess
from array import array

import mpy_cross
import numpy as np
import pytest
from helpers.common import PAPER_PLANT, load_firmware, micropython, rho, wandering_readings
from helpers.micropython_builds import WatchEveryOperation

import quietloop
from designer.model import float_law
from designer.trusted.kernels.generate import kernel_sources
from designer.trusted.kernels.terms import Term


def feed(trigger, counts):
    trigger.x[:] = array("i", counts)
    return trigger.step()


def test_decisions_match_the_float_law_outside_the_rounding_band(design):
    trigger, integers = load_firmware(design).module("ql_trigger").Trigger("ets"), design.integers
    held, sends, in_band = None, [], 0
    for counts in wandering_readings(design, 6000):
        x, eta = np.array(counts) * integers.state_lsb, trigger.eta() * integers.unit
        sends.append(feed(trigger, counts))
        if held is not None:
            margin, band = float_law.margin(design, x, held, eta), float_law.rounding_band(design, x, held, eta)
            assert margin < band if sends[-1] else margin >= 0
            in_band += sends[-1] and margin >= 0
        held = x if sends[-1] else held
        assert 0 <= trigger.eta() * integers.unit <= (1 - design.lam) * eta + rho(design, x, held) + design.floor
        wanted = np.clip(design.K @ held, -design.input_range, design.input_range)
        assert (np.abs(np.array(trigger.u) * integers.input_lsb - wanted) <= integers.input_lsb).all()
    assert sends[0] == 1 and 200 < sum(sends) < 5800
    assert in_band < 0.05 * len(sends)


def test_the_self_trigger_never_sleeps_past_a_send_of_the_float_law(design):
    firmware, rng, sleeps = load_firmware(design), np.random.default_rng(0), set()
    for counts in wandering_readings(design, 150, reach=0.5):
        trigger, law = firmware.module("ql_trigger").Trigger("sts"), float_law.EventTrigger(design)
        feed(trigger, counts)
        A, B = design.plant.set.sample_boundary(rng)
        x = held = np.array(counts) * design.integers.state_lsb
        for step in range(trigger.wait()):
            if step % design.h == 0:
                assert law.step(x) == (step == 0)
            x = A @ x + B @ design.K @ held
        sleeps.add(trigger.wait())
    assert len(sleeps) > 3 and max(sleeps) <= design.max_sleep


@pytest.mark.parametrize("viper", [False, True])
@pytest.mark.parametrize("scheme", ["ets", "sts"])
def test_micropython_gives_the_hosts_bits_under_heap_lock(design, scheme, viper, tmp_path):
    quietloop.export(design, tmp_path)
    readings = list(wandering_readings(design, 1000, reach=1.2))
    printed = micropython(
        tmp_path,
        f"""
import micropython
from ql_trigger import Trigger
def main():
    trigger = Trigger({scheme!r}, {viper})
    assert trigger.viper == {viper}
    for counts in {readings}:
        for i, value in enumerate(counts):
            trigger.x[i] = value
        micropython.heap_lock()
        sent = trigger.step()
        micropython.heap_unlock()
        print([sent, list(trigger.u), list(trigger.state)])
main()
""",
    )
    trigger = load_firmware(design).module("ql_trigger").Trigger(scheme)
    assert printed.splitlines() == [str([feed(trigger, x), list(trigger.u), list(trigger.state)]) for x in readings]
    assert trigger.clamped() > 0


@pytest.mark.parametrize("scheme", ["ets", "sts"])
def test_no_intermediate_value_leaves_31_bits(design, scheme):
    seen = []
    scope = {"watch": lambda value: seen.append(abs(value)) or value}
    tree = WatchEveryOperation().visit(ast.parse(kernel_sources(design)[scheme]))
    exec(compile(ast.fix_missing_locations(tree), "kernel", "exec"), scope)
    trigger = load_firmware(design).module("ql_trigger").Trigger(scheme)
    trigger.kernel = scope["step"]
    corners = list(itertools.product((-(2**30), 0, 2**30 - 1), repeat=design.n))
    for first, second in itertools.product(corners, corners[:: max(len(corners) // 9, 1)]):
        feed(trigger, first)
        trigger.state[0] = design.integers.eta_max
        feed(trigger, second)
    for counts in wandering_readings(design, 500):
        feed(trigger, counts)
    assert 2**29 < max(seen) < 2**30


def test_range_analysis_refuses_an_overflow():
    assert Term("z", -32767, 5).squared().high == 32767**2
    with pytest.raises(quietloop.VerificationError, match="31 bits"):
        Term("z", -32768, 5).squared()


@pytest.mark.parametrize("numerator", [0, 1, 16384, 16129, 32767, 32768, 40001])
def test_scaling_is_an_exact_floor(numerator):
    scaled = Term("v", 0, 2**29).scaled(numerator)
    for v in (0, 1, 32767, 32768, 123456789, 2**29):
        assert scaled.low <= eval(scaled.text, {"v": v}) == v * numerator // 2**15 <= scaled.high


@pytest.mark.parametrize("scheme", ["ets", "sts"])
def test_a_reading_out_of_range_is_clamped_sent_and_counted(paper, scheme):
    new, limit = load_firmware(paper).module("ql_trigger").Trigger, paper.integers.states[0].limit
    at_edge, beyond = new(scheme), new(scheme)
    feed(at_edge, [limit, 0])
    for _ in range(3):
        beyond.measure([float("inf"), 0.0])
        assert beyond.step() == 1
    assert (beyond.u, beyond.clamped(), beyond.wait(), at_edge.clamped()) == (at_edge.u, 3, paper.h, 0)


def test_zero_sigmas_give_periodic_control():
    design = quietloop.design({"dt": 0.1, "plant": PAPER_PLANT, "trigger": {"h": 3, "sigma1": 0, "sigma2": 0}})
    for scheme in ("ets", "sts"):
        summary = quietloop.run(design, scheme, "host").summary
        assert summary["transmissions"] == -(-summary["steps"] // 3)


def test_every_exported_module_compiles(design, tmp_path):
    for path in quietloop.export(design, tmp_path):
        if path.suffix == ".py":
            compiler = mpy_cross.run("-march=armv6m", str(path), stderr=subprocess.PIPE)
            assert compiler.communicate()[1] == b"" and path.with_suffix(".mpy").exists()


def test_export_keeps_files_that_are_not_its_own(paper, reactor, tmp_path):
    (tmp_path / "main.py").write_text("mine")
    quietloop.export(paper, tmp_path)
    quietloop.export(reactor, tmp_path)
    (tmp_path / "README.md").write_text("also mine")
    with pytest.raises(quietloop.InputError, match="not from an export"):
        quietloop.export(paper, tmp_path)
    assert (tmp_path / "main.py").read_text() == "mine"
    assert f"HASH = {reactor.hash}" in (tmp_path / "ql_design.py").read_text()
