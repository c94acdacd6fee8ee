"""What is set aside for rounding: enough in exact arithmetic, and too little to cost messages."""

import itertools
import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from helpers.common import ROOT, load_firmware

import quietloop
from designer.model.float_law import EventTrigger
from designer.model.integers import event_slack, sleep_slack
from designer.trusted.proof.rounding import check_rounding

ALMOST = 1 - Fraction(1, 2**40)


@pytest.fixture(scope="module")
def reactor():
    return quietloop.design(ROOT / "examples" / "batch_reactor" / "spec.toml")


def exact_values(gamma):
    """Entries of z before flooring: at both ends of a count, near zero and near 1/γ, where the slack is tight."""
    sizes = {k * int(1 / gamma) + step for k in range(-2, 3) for step in (-1, 0, 1)}
    return [size + part for size in sizes for part in (0, ALMOST)]


@pytest.mark.parametrize("shift", [1, 4, 5, 6, 7])
@pytest.mark.parametrize("sigma1, sigma2", [(0, 0), (0.03, 0.03), (0.9, 0), (0.5, 0.5)])
def test_the_event_slack_covers_flooring_and_is_nearly_reached(shift, sigma1, sigma2):
    gamma, s1, s2, gains = Fraction(1, 2**shift), Fraction(sigma1), Fraction(sigma2), []
    for Z, Y in itertools.product(exact_values(gamma), repeat=2):
        z, y = math.floor(Z), math.floor(Y)
        firmware = (1 - gamma) * (s1 * z**2 + s2 * y**2) - (1 + gamma) * (z - y) ** 2
        gains.append(firmware - (s1 * Z**2 + s2 * Y**2 - (Z - Y) ** 2))
    assert 0.8 / (1 + sigma1 + sigma2) < max(gains) / event_slack(1, sigma1, sigma2, gamma) <= 1


@pytest.mark.parametrize("shift", [1, 4, 5, 6, 7])
@pytest.mark.parametrize("beta", [0, 2000, 40_000])
def test_the_sleep_slack_covers_flooring_and_is_nearly_reached(shift, beta):
    gamma, b, gains = Fraction(1, 2**shift), Fraction(beta, 2**15), []
    for Z, R in itertools.product(exact_values(gamma), repeat=2):
        firmware = b * math.floor(Z) ** 2 - math.floor(R) ** 2
        gains.append((1 + gamma) * (firmware - (b * (1 + gamma) * Z**2 - (1 - gamma) * R**2)))
    assert 0.9 < max(gains) / sleep_slack(1, beta, gamma) <= 1


def test_a_design_keeps_its_gamma_and_is_proved_for_no_other(reactor, tmp_path):
    shift = reactor.integers.gamma_shift
    reactor.save(tmp_path / "design.json")
    assert quietloop.load_design(tmp_path / "design.json").integers.gamma_shift == shift < 7
    for other, cause in ((shift - 1, "σ exceeds"), (shift + 1, "floor, with its rounding")):
        with pytest.raises(quietloop.VerificationError, match=cause):
            check_rounding(replace(reactor, integers=replace(reactor.integers, gamma_shift=other)))


def test_the_kernel_sends_about_as_little_as_the_float_law(reactor):
    """Each controls its own copy of the plant, through the same kicks."""
    A, B, integers, rng = reactor.plant.set.A, reactor.plant.set.B, reactor.integers, np.random.default_rng(0)
    kernel, law = load_firmware(reactor).module("ql_trigger").Trigger("ets"), EventTrigger(reactor)
    x, sent = np.zeros((2, reactor.n)), np.zeros(2)
    for step in range(3000):
        if step % 300 == 0:
            x += rng.uniform(-0.1, 0.1, reactor.n) * reactor.state_range
        kernel.measure(x[0].tolist())
        sent += kernel.step(), law.step(x[1])
        x = x @ A.T + np.array([np.array(kernel.u) * integers.input_lsb, law.u]) @ B.T
    assert 50 < sent[0] <= 1.15 * sent[1]
