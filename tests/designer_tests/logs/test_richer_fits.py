"""The rivals and the noise that are found in a log, against what made it."""

import numpy as np
import pytest
from helpers.common import ROOT
from helpers.logs import respond, switching

import quietloop

U = switching(1200, hold=8)


def plant_of(X, inputs=U):
    return quietloop.load_spec({"dt": 1, "log": {"states": X, "inputs": inputs}}).plant


def white(size, seed=0):
    return size * np.random.default_rng(seed).standard_normal(U.shape)


def test_a_right_fit_keeps_its_confidence_and_its_noise_is_a_push():
    plants = [plant_of(respond(0.9, 1, U, white(0.1, seed))) for seed in range(20)]
    assert sum(bool(plant.rivals or plant.refuted) for plant in plants) <= 1 and "99%" in plants[0].assumptions[0]
    assert plants[0].noise.push == pytest.approx([0.1], rel=0.05) and not plants[0].noise.sensor.any()


def test_dead_time_sensor_noise_and_the_quantum_are_found():
    X = respond(0.9, 1, np.pad(U, ((12, 0), (0, 0)))[: len(U)], white(0.1)) + white(0.3, seed=1)
    plant = plant_of(np.round(X * 4) / 4)
    best = plant.rivals[0]
    assert (best.delay, plant.refuted, plant.noise.quantum[0]) == (12, True, 0.25) and "dead time of 12" in best.words
    found = [best.A[0, 0], best.B[0, 0], *best.noise.sensor, *best.noise.push]
    assert found[:2] == pytest.approx([0.9, 1], rel=0.02) and found[2:] == pytest.approx([0.31, 0.1], rel=0.2)


@pytest.mark.parametrize("hold", [1, 5])
def test_the_set_is_widened_for_noise_on_the_logged_input(hold):
    for seed in range(3):
        inputs = switching(len(U), seed=seed, hold=hold)
        plant = plant_of(respond(0.9, 1, inputs, white(0.01, seed)), inputs + white(0.15, seed + 9))
        assert plant.set.B[0, 0] < 0.99 and plant.set.distance(np.array([[0.9]]), np.eye(1)) <= 1
        assert "widened" in plant.assumptions[0]


def test_the_motor_stays_within_the_bound_that_its_log_gives():
    design = quietloop.design(ROOT / "examples" / "motor_from_log" / "spec.toml")
    assert design.disturbance == [3.2] and design.sensor_noise == [0.05]
    truth = {"simulation": {"process_noise": 0, "steps": 1500}, "disturbance": {"bound": 3}}
    swing = np.abs(quietloop.run(design, "ets", "host", scenario=truth).trace["x1"][200:]).max()
    assert 5 < swing <= quietloop.verify(design).bounds["ets"].state[0]


def test_what_the_spec_gives_wins_over_the_log():
    log = {"dt": 0.5, "log": {"states": respond(0.9, 1, U, white(0.1)) + white(0.3, seed=1), "inputs": U}}
    spec = quietloop.load_spec(log | {"tolerate": {"sensor_noise": 2}, "simulation": {"process_noise": 0, "delay": 1}})
    faced = spec.scenario.on_best_fit()
    assert spec.sensor_noise == [2] and 0.2 < spec.disturbance[0] < 0.8 and spec.noise.reading == [2]
    assert faced.delay == 2 and not faced.push.any() and faced.sensor_noise == pytest.approx([0.3], rel=0.1)
    with pytest.raises(quietloop.InputError, match="whole number of steps"):
        quietloop.load_spec(log | {"simulation": {"delay": 0.7}})
