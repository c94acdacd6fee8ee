"""The paper's data-driven self-trigger: its lifted sets, its LMI, and the tables made from it."""

import json

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
from helpers.common import require_micropython, rho
from helpers.paper import START, TRIGGER, TRUE_PLANT, flows, log_spec, paper_log_spec, plants_in

import quietloop
from designer.base.document import Section
from designer.model.plant_set import discretise
from designer.search.rounding import multipliers
from designer.theorem3_trigger import Theorem3Trigger
from designer.trusted.proof import balls, sleep_tables
from designer.trusted.proof.theorem3_sets import LiftedData, lifted_sets, windows

THEOREM3 = {"tables": "theorem3"}
OSCILLATOR = {"A": [[0.05, 1], [-1, 0.05]], "B": [[0], [1]], "continuous": True}


def floats(M):
    return np.array(M.tolist(), dtype=float)


def noisy_log(A, B, noise, rows=600):
    rng, n = np.random.default_rng(1), len(A)
    data = np.c_[np.zeros((rows, n)), rng.uniform(-1, 1, (rows, B.shape[1]))]
    for t in range(rows - 1):
        data[t + 1, :n] = A @ data[t, :n] + B @ data[t, n:] + noise(rng)
    return data


@pytest.fixture(scope="module")
def lifted(tmp_path_factory):
    spec = paper_log_spec(tmp_path_factory.mktemp("lifted"), 0.05) | START | THEOREM3
    return quietloop.design(spec | {"trigger": TRIGGER, "controller": {"K": [[-0.2908, -4.034]]}})


def stored_sets(design):
    data = LiftedData.from_json(Section(design.table_proof), design.plant.set)
    return data, lifted_sets(design.plant.set, design, data, data.span)


def test_the_lifted_noise_bound_holds_when_the_noise_adds_up_in_step(tmp_path):
    A, B = np.array([[1.0, 0.1], [0, 0.98]]), np.array([[0.0], [0.1]])
    log = noisy_log(A, B, lambda rng: np.array([0, 1e-4]))  # constant, and as large as its bound allows
    design = quietloop.design(
        log_spec(tmp_path, log, 1.001e-4) | THEOREM3 | {"trigger": {"sigma1": 0.1, "sigma2": 0.1}}
    )
    data, sets = stored_sets(design)
    starts, ends = windows(data.segments, 2, data.span)
    shares = []
    for a, b in [(A, B), *plants_in(design.plant.set, 5)]:
        Z = np.eye(2)
        for s, bound in enumerate(sets, 1):
            Z = np.hstack([a @ Z, b])
            W = ends[2 * s - 2 : 2 * s] - Z @ starts[: 2 + s]
            shares.append(scipy.linalg.eigvalsh(W @ W.T, floats(bound.noise))[-1])
    assert len(sets) > 40 and 0.8 < max(shares) <= 1


def test_tables_lie_below_the_host_lmi_and_that_below_the_truth(lifted):
    trigger, states = Theorem3Trigger(lifted), np.random.default_rng(0).standard_normal((10, 2))
    with balls.precision(50):
        tables = [floats(M) for M in sleep_tables.proved_rho_bounds(lifted)]
    assert len(tables) == 24
    truths = [list(flows(A, B, lifted.K, 48))[1::2] for A, B in [TRUE_PLANT, *plants_in(lifted.plant.set, 10)]]
    for j, M in enumerate(tables):
        for x in states:
            truth = min(rho(lifted, flow[j] @ np.r_[x, x], x) for flow in truths)
            assert x @ M @ x - 1e-12 <= trigger.rho_bound(x, 2 * j + 2) <= truth


def test_the_host_trigger_agrees_with_the_lmi_as_printed(lifted):
    (data, sets), trigger, verdicts = stored_sets(lifted), Theorem3Trigger(lifted), set()
    starts, ends = windows(data.segments, 2, data.span)
    for x in np.array([[3.0, -2], [1, 0.1], [0, 1]]):
        wait = trigger.wait(x)
        for s in {max(wait - 2, 2), min(wait, 48)}:
            with balls.precision(s):  # Θ is too ill-conditioned for float64
                stacked = balls.matrix(np.vstack([-starts[: 2 + s], ends[2 * s - 2 : 2 * s]]))
                corner = balls.matrix(np.eye(4 + s, 2, -2 - s))
                inverse = floats(
                    (corner * sets[s - 1].noise * corner.transpose() - stacked * stacked.transpose()).inv()
                )
            Qc, Sc, Rc = inverse[:-2, :-2], inverse[:-2, -2:], inverse[-2:, -2:]
            outer = scipy.linalg.block_diag(np.eye(2), np.r_[x, np.tile(lifted.K @ x, s)])
            G = outer @ np.block([[-Rc, Sc.T], [Sc, -Qc]]) @ outer.T
            outer = scipy.linalg.block_diag(np.eye(2), x)
            Q = outer @ np.kron([[-0.5, 1], [1, -0.5]], lifted.Omega) @ outer.T
            assert trigger.lmis[s].matrix(x, 1e-6) == pytest.approx(Q - 1e-6 * G, rel=1e-6)
            gamma, slack = cp.Variable(nonneg=True), cp.Variable()
            lmi = Q / np.abs(Q).max() - gamma * (G + G.T) / np.abs(G).max()
            cp.Problem(cp.Maximize(slack), [lmi >> slack * np.eye(3)]).solve(solver="CLARABEL")
            assert (slack.value > 0) == (s < wait)
            verdicts.add(s < wait)
    assert verdicts == {True, False}


@pytest.mark.parametrize(
    ("key", "change"),
    [
        ("gamma", lambda values: [1e4 * value for value in values]),
        ("gamma", lambda values: [-value for value in values]),
        ("gamma", lambda values: values[:3]),
        ("energy_multiplier", lambda _: 0.5),
        ("energy_multiplier", lambda _: 100.0),
        ("span", lambda _: 10),
        ("rows", lambda rows: [[x1, x2, 2 * u] for x1, x2, u in rows]),
        ("rows", lambda rows: [[x1, x2, 0] for x1, x2, _ in rows]),
    ],
)
def test_verify_rejects_a_changed_proof(lifted, key, change, tmp_path):
    stored = lifted.to_json()
    stored["table_proof"] = stored["table_proof"] | {key: change(stored["table_proof"][key])}
    (tmp_path / "design.json").write_text(json.dumps(stored))
    with pytest.raises(quietloop.VerificationError, match=r"table|lifted"):
        quietloop.verify(tmp_path / "design.json")


def test_tables_stop_where_a_short_log_stops_exciting(tmp_path):
    log = noisy_log(*TRUE_PLANT, lambda rng: rng.uniform(-1e-6, 1e-6, 2), rows=41)
    design = quietloop.design(log_spec(tmp_path, log, 1e-6) | THEOREM3 | {"trigger": TRIGGER})
    assert 2 < quietloop.verify(design).design.longest_sleep <= 14


def test_an_interval_that_the_log_cannot_lift_to_is_refused(tmp_path):
    log = noisy_log(*TRUE_PLANT, lambda rng: rng.uniform(-1e-6, 1e-6, 2), rows=30)
    with pytest.raises(quietloop.InputError, match="excites every input over h = 10"):
        quietloop.design(log_spec(tmp_path, log, 1e-6) | THEOREM3 | {"trigger": {"h": 10, "sigma1": 0, "sigma2": 0}})


@pytest.mark.parametrize("noise", [{"kind": "statistical"}, {"kind": "measurement", "bound": 2e-4}])
def test_tables_hold_for_two_inputs_an_offset_and_more_rows_than_are_kept(noise, tmp_path):
    A, B = np.array([[0.9, 0.2, 0], [-0.2, 0.9, 0.1], [0, 0, 0.98]]), np.array([[0.1, 0], [0, 0], [0.02, 0.1]])
    log = noisy_log(A, B, lambda rng: 0, rows=3000) + np.array([5, -3, 1, 2, 2])
    log[:, :3] += np.random.default_rng(2).uniform(-1e-4, 1e-4, (3000, 3))
    spec = log_spec(tmp_path, log, 1, n=3) | THEOREM3 | {"noise": noise}
    spec["log"]["operating_point"] = "mean"
    design = quietloop.design(spec | {"trigger": {"sigma1": 0.1, "sigma2": 0.1, "max_sleep": 8}})
    with balls.precision(8):
        tables = [floats(M) for M in sleep_tables.proved_rho_bounds(design)]
    assert len(design.table_proof["rows"]) == 2000 and len(tables) == 7
    for a, b in plants_in(design.plant.set):
        for M, flow in zip(tables, flows(a, b, design.K, 7), strict=True):
            ends = np.vstack([flow[:, :3] + flow[:, 3:], np.eye(3)])
            assert np.linalg.eigvalsh(ends.T @ design.rho_matrix() @ ends - M)[0] > 0
    # At one step Σ¹ is nearly the design's own set, so the two kinds of table should be about as tight.
    ends = np.vstack([design.plant.set.A + design.plant.set.B @ design.K, np.eye(3)])
    nominal, default = (
        ends.T @ design.rho_matrix() @ ends,
        multipliers.propose_by_recursion(design.plant.set, design, 1)[0][0],
    )
    assert np.trace(nominal - tables[0]) < 2 * np.trace(nominal - default)


def test_the_host_trigger_needs_the_data(paper):
    with pytest.raises(quietloop.InputError, match="no lifted data"):
        Theorem3Trigger(paper)


@pytest.mark.parametrize("self_trigger", ["static", "dynamic"])
@pytest.mark.parametrize("tables", ["model", "recursion", "theorem3"])
def test_the_oscillator_that_breaks_the_max_rule_converges(tables, self_trigger, tmp_path):
    require_micropython()
    A, B = discretise(np.array(OSCILLATOR["A"]), np.array(OSCILLATOR["B"]), 0.1)
    spec = {"dt": 0.1, "plant": OSCILLATOR}
    if tables != "model":
        spec = log_spec(tmp_path, noisy_log(A, B, lambda rng: rng.uniform(-1e-5, 1e-5, 2)), 1e-5) | {"tables": tables}
    spec["controller"] = {"K": [[0, -0.5]]}
    spec["trigger"] = {"h": 1, "sigma1": 0.05, "sigma2": 0.05, "max_sleep": 70, "self_trigger": self_trigger}
    spec["simulation"] = {"x0": [1, 0], "steps": 1500, **OSCILLATOR}
    design = quietloop.design(spec)
    summary = quietloop.run(design, "sts", "micropython").summary
    assert design.longest_sleep == 70 and summary["transmissions"] < 500
    assert np.linalg.norm(summary["final_state"]) < 0.01

    loops, x = [flow[:, :2] + flow[:, 2:] for flow in flows(A, B, design.K, 70)], np.array([1.0, 0])
    for _ in range(100):  # the paper's rule, with the same K and Ω
        x = next((loop for loop in loops[::-1] if rho(design, loop @ x, x) >= 0), loops[0]) @ x
    assert np.linalg.norm(x) > 100
