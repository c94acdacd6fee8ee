"""What a certificate claims, against plants and trajectories computed apart from it."""

from array import array

import numpy as np
import pytest
from helpers.common import PAPER_PLANT, condition_c, load_firmware, rho

import quietloop
from designer import paper_example
from designer.model.plant_set import discretise


def test_the_true_plant_is_in_the_set(paper):
    assert paper.plant.set.distance(*discretise(paper_example.A, paper_example.B, 0.1)) <= 1


def test_boundary_plants_use_up_the_noise_bound_exactly(paper):
    data = paper_example.noisy_data(0.05)
    A, B = paper.plant.set.sample_boundary(np.random.default_rng(0))
    W = (data[1:, :2] - data[:-1] @ np.hstack([A, B]).T) / paper_example.BW
    assert np.linalg.eigvalsh(W.T @ W) == pytest.approx([800 * 0.05**2] * 2, rel=1e-5)


def test_condition_c_holds_on_the_boundary(design):
    rng = np.random.default_rng(1)
    assert max(condition_c(design, *design.plant.set.sample_boundary(rng)) for _ in range(300)) < 0


def test_tables_bound_rho_from_below_on_the_boundary(design):
    rng, integers = np.random.default_rng(2), design.integers
    limits = np.array([channel.limit for channel in integers.states])
    assert len(integers.tables) > 10
    for _ in range(100):
        A, B = design.plant.set.sample_boundary(rng)
        q = np.round(rng.uniform(-1, 1, design.n) * limits * 10 ** rng.uniform(-4, 0)).astype(np.int64)
        z = np.array(integers.L) @ q >> integers.L_shift
        x = held = q * integers.state_lsb
        for table in integers.tables:
            for _ in range(design.h):
                x = A @ x + B @ design.K @ held
            t = np.array(integers.table_rows(table)) @ q >> table[0]
            bound = (integers.beta * (z @ z) >> 15) + integers.sleep_floor - t @ t
            assert bound * integers.unit <= rho(design, x, held) + design.floor


@pytest.mark.parametrize("scheme", ["ets", "sts"])
@pytest.mark.parametrize("noise", [0.0, 0.002])
def test_the_envelope_and_ultimate_bound_hold_under_extreme_errors(scheme, noise):
    tolerate = {"sensor_noise": noise, "disturbance": noise / 10}
    design = quietloop.design({"dt": 0.1, "plant": PAPER_PLANT, "trigger": {"h": 2}, "tolerate": tolerate})
    bound, integers = quietloop.verify(design).bounds[scheme], design.integers
    rng, A, B = np.random.default_rng(3), design.plant.set.A, design.plant.set.B
    for trial in range(6):
        trigger = load_firmware(design).module("ql_trigger").Trigger(scheme)
        x = rng.standard_normal(2)
        x *= 0.98 / np.sqrt(x @ design.P @ x)
        due, start, signs = 0, None, rng.choice([-1, 1], 4)
        for step in range(1000):
            signs = rng.choice([-1, 1], 4) if trial % 2 else signs
            if step == due:
                counts = np.rint((x + noise * signs[:2]) / integers.state_lsb)
                y = counts * integers.state_lsb
                root_V = np.sqrt(y @ design.P @ y + trigger.eta() * integers.unit)
                start = start or root_V
                assert root_V <= bound.radius + design.decay**step * max(start - bound.radius, 0) + 1e-12
                trigger.x[:] = array("i", counts.astype(int).tolist())
                trigger.step()
                due += trigger.wait()
            u = np.array(trigger.u) * integers.input_lsb
            assert (np.abs(u) <= design.input_range).all()
            x = A @ x + B @ u + noise / 10 * signs[2:]
        assert trigger.clamped() == 0
        assert (np.abs(x) <= bound.state).all()
