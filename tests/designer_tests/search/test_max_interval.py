"""`max-interval` against spectral radii and sampled plants."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.linalg
from helpers.common import ROOT, condition_c
from helpers.paper import GAIN, MODEL, TRUE_PLANT, flows, paper_log_spec, plants_in

import quietloop
from designer.search.interval.result import max_interval
from designer.trusted.proof.interval import IntervalLaw, proved_decay

METHODS = ["lifted", "looped"]
GIVEN = {"controller": {"K": GAIN}}
SPEC = f"dt = 0.01\n[plant]\nA = [[0, 1], [0, -0.1]]\nB = [[0], [0.1]]\ncontinuous = true\n[controller]\nK = {GAIN}\n"


def loops(A, B, K, steps):
    return [flow @ np.vstack([np.eye(len(A))] * 2) for flow in flows(A, B, K, steps)]


def slowest(result, A, B):
    """The worst contraction per step of `√(xᵀPx)` over the claimed intervals."""
    return max(
        scipy.linalg.eigvalsh(loop.T @ result.P @ loop, result.P)[-1] ** (1 / (2 * h))
        for h, loop in enumerate(loops(A, B, result.K, result.max_interval), 1)
    )


@pytest.mark.parametrize("method", METHODS)
def test_the_papers_model_gives_172_and_173_is_unstable(method, tmp_path, cli):
    (tmp_path / "spec.toml").write_text(f'method = "{method}"\n{SPEC}')
    status, out, _ = cli("max-interval", tmp_path / "spec.toml", "--json")
    result = json.loads(out)
    assert (status, result["max_interval"], result["ruled_out"], result["K"]) == (0, 172, 173, GAIN)
    plant = quietloop.load_spec(tmp_path / "spec.toml").plant.set
    radii = [np.abs(np.linalg.eigvals(loop)).max() for loop in loops(plant.A, plant.B, np.array(GAIN), 173)]
    assert radii[172] > 1 > result["decay"] ** 172 >= radii[171]
    assert result["decay"] ** 172 < radii[171] + 1e-3  # and the decay is nearly the true one


@pytest.mark.parametrize(
    ("method", "gain", "limit", "expected"),
    [("lifted", GAIN, 256, 15), ("looped", GAIN, 14, 14), ("lifted", None, 40, 40), ("looped", None, 40, 40)],
)
def test_the_answer_from_data_holds_for_every_sampled_plant(method, gain, limit, expected, tmp_path):
    spec = quietloop.load_spec(paper_log_spec(tmp_path, 0.05) | {"method": method, "controller": {"K": gain}})
    result = max_interval(spec, limit)
    assert result.max_interval == expected
    assert all(slowest(result, *plant) <= result.decay < 1 for plant in [TRUE_PLANT, *plants_in(spec.plant.set)])


@pytest.mark.parametrize("method", METHODS)
def test_thresholds_and_a_decay_in_the_spec_are_kept(method):
    asked = {"method": method, "trigger": {"sigma1": 0.1, "sigma2": 0.05}, "goal": {"decay": 0.98}}
    result = max_interval(MODEL | GIVEN | asked)
    assert 1 < result.max_interval < 17 and result.decay <= 0.98 and (result.sigma1, result.sigma2) == (0.1, 0.05)
    for h in range(1, result.max_interval + 1):
        at_h = SimpleNamespace(**vars(result) | {"h": h, "Omega": result.Omega * h / result.max_interval})
        assert condition_c(at_h, *TRUE_PLANT) < 0


def test_a_free_gain_reaches_the_exact_limit_of_an_unstable_scalar_plant():
    # With x₊ = 1.1 x + u, h steps give 1 + (1.1ʰ - 1)(1 + 10 K). So every h has a K, just past -0.1.
    result = max_interval({"dt": 1, "plant": {"A": [[1.1]], "B": [[1]]}}, 60)
    assert result.max_interval == 60 and -0.1 - 0.2 / (1.1**60 - 1) < result.K.item() < -0.1


def test_no_gain_passes_half_a_turn_of_an_undamped_oscillator():
    plant = {"A": [[0, 1], [-1, 0]], "B": [[0], [1]], "continuous": True}
    assert max_interval({"dt": np.pi / 12, "plant": plant}).max_interval == 11


def test_units_do_not_matter():
    S = np.diag([1e6, 1e-4])
    plant = {"A": S @ TRUE_PLANT[0] @ np.linalg.inv(S), "B": S @ TRUE_PLANT[1] / 1e3}
    assert (
        max_interval({"dt": 1, "plant": plant, "controller": {"K": 1e3 * (GAIN @ np.linalg.inv(S))}}).max_interval == 17
    )


def test_the_proof_refuses_one_step_too_many():
    result, plants = max_interval(MODEL | GIVEN), quietloop.load_spec(MODEL).plant.set
    law = IntervalLaw(17, result.K, result.P, None, 0.0, 0.0, np.zeros(0))
    assert proved_decay(plants, law) == result.decay
    with pytest.raises(quietloop.VerificationError):
        proved_decay(plants, replace(law, longest=18))


@pytest.mark.parametrize(
    ("spec", "flags", "status", "words"),
    [
        (SPEC, ["--limit", 20], 0, "from 1 to 20 steps"),
        (SPEC, ["--limit", 0], 2, "`limit` must be a whole number from 1"),
        (SPEC.replace("-3.75, -11.5", "3.75, 11.5"), [], 1, "u = K x"),
    ],
)
def test_the_command_explains_itself(spec, flags, status, words, tmp_path, cli):
    (tmp_path / "spec.toml").write_text(spec)
    result, out, error = cli("max-interval", tmp_path / "spec.toml", *flags)
    assert result == status and words in out + error


def test_a_slow_eta_limits_the_reported_decay():
    trigger = {"sigma1": 0.1, "sigma2": 0.1, "lambda": 0.01, "theta": 2}
    spec = {"dt": 1, "plant": {"A": [[1.05]], "B": [[1]]}, "controller": {"K": [[-0.3]]}, "trigger": trigger}
    result = max_interval(spec, limit=2)
    assert result.max_interval == 2 and 0.99 <= result.decay**4 < 1


def test_the_printed_law_holds_the_setpoint():
    result = max_interval(ROOT / "examples/motor_from_log/spec.toml", limit=2)
    assert result.x_op == [1800] and "K (x - [1800])" in " ".join(str(result).split())


UNSTABLE = {"dt": 1, "plant": {"A": [[1.5]], "B": [[1]]}, "range": {"state": [1], "input": [2]}}
UNSTABLE["tolerate"] = {"disturbance": 0.01}


def test_the_longest_delay_is_proved_and_no_longer_than_any_controller_could_bear():
    """What is added during a delay of D grows unseen: its spread is 0.01·√(Σ 1.5^2k), over the range from D = 11."""
    result = quietloop.max_delay(UNSTABLE)
    assert 3 <= result.max_delay < 11 and result.failure and result.proved[-1] == result.max_delay
    assert result.design.link_delay == result.max_delay and quietloop.verify(result.design).decay < 1
    assert quietloop.run(result.design, target="host", scenario={"simulation": {"x0": [0.002], "steps": 100}}).passed


def test_the_command_finds_a_delay_up_to_its_limit(tmp_path, cli):
    (tmp_path / "spec.toml").write_text("dt = 1\n[plant]\nA = [[0.9]]\nB = [[1]]\n[link]\ndelay = 50\n")
    status, out, _ = cli("max-interval", tmp_path / "spec.toml", "--delay", "--limit", 3, "--json")
    assert status == 0 and json.loads(out)["proved"] == [1, 2, 3] and json.loads(out)["failure"] is None


@pytest.mark.parametrize(
    "tables",
    [
        {"link": {"delay": 2}},
        {"setpoint": {"min": 0, "max": 1}},
        {"plant": {"num": [1], "den": [1, 1], "delay": 3}},
        {"plant": {"A": [[0.5, 1], [0, 0.5]], "B": [[0], [1]], "C": [[1, 0]]}},
    ],
)
def test_a_spec_that_needs_a_filter_has_no_longest_interval(tables):
    with pytest.raises(quietloop.InputError, match="--delay"):
        max_interval({"dt": 1, "plant": {"A": [[0.9]], "B": [[1]]}} | tables)
