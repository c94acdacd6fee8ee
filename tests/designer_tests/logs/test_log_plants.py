"""Plant sets and operating points from logs, against the plants that made them."""

import runpy

import numpy as np
import pytest
import scipy.signal
from helpers.common import PAPER_PLANT, ROOT, condition_c
from helpers.logs import motor, respond, switching

import quietloop

BENCHMARK = runpy.run_path(str(ROOT / "benchmarks" / "logs.py"))
A, B = np.array([[0.9, 0.2], [-0.1, 0.7]]), np.array([[0.1], [1.0]])
U = switching(201)


def plant_of(X, inputs=U, noise=None, **log):
    return quietloop.load_spec({"dt": 0.1, "log": {"states": X, "inputs": inputs, **log}, "noise": noise}).plant


def pushes(size, seed=0):
    return np.random.default_rng(seed).uniform(-size, size, (len(U), 2))


@pytest.mark.parametrize("kind", BENCHMARK["KINDS"])
def test_the_true_plant_is_in_the_set(kind):
    results = np.array([BENCHMARK["experiment"](kind, seed) for seed in range(200)])
    assert (results <= 1).all(axis=1).sum() >= (200 * BENCHMARK["CONFIDENCE"] if kind == "statistical" else 200)
    assert results[:, 0].max() > 0.3, "a set that wide would hold anything"


@pytest.mark.parametrize("kind", ["energy", "pointwise"])
def test_noise_that_mimics_another_plant_reaches_the_boundary(kind):
    """Noise that follows the input leaves no residual, and moves the fit as far as any noise can."""
    plant = plant_of(respond(A, B, U, U * [0.006, 0.008]), noise={"kind": kind, "bound": 0.01})
    assert 0.98 < plant.set.distance(A, B) <= 1


def test_measurement_noise_is_covered_where_least_squares_is_biased():
    inputs = switching(20_000, hold=20)
    X = respond(0.9, 0.1, inputs) + 0.1 * np.random.default_rng(1).choice([-1, 1], inputs.shape)
    truth = np.array([[0.9]]), np.array([[0.1]])
    assert plant_of(X, inputs).set.distance(*truth) > 1
    assert plant_of(X, inputs, {"kind": "measurement", "bound": 0.1}).set.distance(*truth) <= 1


@pytest.mark.parametrize("shape", ["number", "diagonal", "matrix"])
@pytest.mark.parametrize("channels", [1, 2])
def test_the_general_form_is_the_papers_set(shape, channels):
    """Plants on the boundary make Θ_AB's quadratic form singular, and the true one is inside."""
    rng, steps = np.random.default_rng(3), len(U) - 1
    Bw, mix = np.array([[0.5, 0], [1, 2]])[:, :channels], rng.standard_normal((steps, steps)) / steps
    given = {"number": -2.0, "diagonal": -rng.uniform(0.5, 2, steps), "matrix": -np.eye(steps) - 50 * mix @ mix.T}[
        shape
    ]
    Qd = given if shape == "matrix" else np.eye(steps) * given
    W, Sd = rng.uniform(-0.01, 0.01, (channels, steps)), rng.uniform(-0.01, 0.01, (steps, channels))
    Rd = 1e-3 * np.eye(channels) - (W @ Qd @ W.T + W @ Sd + Sd.T @ W.T)
    X = respond(A, B, U, np.vstack([(Bw @ W).T, [0, 0]]))
    noise = {"kind": "quadratic", "Qd": given, "Sd": Sd, "Rd": Rd, "Bw": Bw}
    plant = plant_of(X, noise=noise, operating_point="origin")
    assert plant.set.distance(A, B) <= 1
    assert str(Bw.tolist()).replace(".0]", "]").replace(".0,", ",") in plant.assumptions[0]
    for A_edge, B_edge in (plant.set.sample_boundary(rng) for _ in range(5)):
        E = X[1:].T - A_edge @ X[:-1].T - B_edge @ U[:-1].T
        form = E @ Qd @ E.T + E @ Sd @ Bw.T + Bw @ Sd.T @ E.T + Bw @ Rd @ Bw.T
        assert np.abs(form).max() < 1e-5 * np.abs(Bw @ Rd @ Bw.T).max()


def test_a_tall_Bw_gives_a_design_for_the_true_plant():
    Bw = np.array([[0.5], [1.0]])
    X, noise = respond(A, B, U, pushes(0.02)[:, :1] @ Bw.T), {"kind": "pointwise", "bound": 0.02, "Bw": Bw}
    design = quietloop.design({"dt": 0.1, "log": {"states": X.T, "inputs": U[:-1].T}, "noise": noise})
    assert condition_c(design, A, B) < 0
    with pytest.raises(quietloop.InputError, match="directions that Bw leaves out"):
        plant_of(X.round(3), noise=noise)


@pytest.mark.parametrize("kind", ["energy", "pointwise", "measurement"])
def test_a_contradicted_bound_is_refused_with_one_that_is_not(kind):
    X = respond(A, B, U, pushes(0.01))
    with pytest.raises(quietloop.InputError, match="contradicts") as refusal:
        plant_of(X, noise={"kind": kind, "bound": 1e-4})
    least = float(str(refusal.value).split("above ")[1].split(",")[0])
    plant = plant_of(X, noise={"kind": kind, "bound": least})
    assert plant.with_noise_scaled(0.99) is None and plant.with_noise_scaled(2).noise_bound == 2 * least


def test_one_step_beyond_a_pointwise_bound_contradicts_it():
    W = pushes(0.01)
    W[50, 0] = 0.04
    assert plant_of(respond(A, B, U, W), noise={"kind": "energy", "bound": 0.01}).set.distance(A, B) <= 1
    with pytest.raises(quietloop.InputError, match="contradicts"):
        plant_of(respond(A, B, U, W), noise={"kind": "pointwise", "bound": [0.01, 0.01]})


def test_a_log_without_noise_and_with_a_large_offset():
    plant = plant_of(respond(A, B, U) + 1e7, U + 1e3)
    assert plant.set.distance(A, B) <= 1 and np.abs(plant.set.A - A).max() < 1e-8 and not plant.warnings


def test_identified_takes_the_fit_as_exact_and_says_so():
    log = {"states": respond(A, B, U, pushes(0.01)), "inputs": U}
    design = quietloop.design({"dt": 0.1, "log": log, "noise": {"kind": "identified"}})
    assert design.plant.set.is_known and design.plant.with_noise_scaled(2) is None
    assert "no guarantee for the real plant" in quietloop.verify(design).scope


def test_a_setpoint_gets_its_input_and_the_doubt_widens_the_bound():
    log = {"data": motor(400), "states": [3], "inputs": [2], "time": 1}
    spec = {"noise": {"kind": "pointwise", "bound": 0.51}, "range": {"state": 300}}
    near, far = (quietloop.design(spec | {"log": log | {"setpoint": [speed]}}) for speed in (1100, 4000))
    assert near.plant.x_op == [1100] and near.plant.u_op == pytest.approx([1], abs=0.01) and not near.plant.warnings
    assert abs(0.8 * 4000 + 40 * far.plant.u_op[0] + 180 - 4000) <= far.plant.drift[0]
    assert "outside what was logged" in far.plant.warnings[0]
    near_bound, far_bound = (quietloop.verify(design).bounds["ets"].state[0] for design in (near, far))
    assert far_bound > 3 * near_bound


def test_a_setpoint_may_name_some_states_but_must_be_an_equilibrium():
    X = respond(A, B, U, pushes(0.01))
    plant = plant_of(X, setpoint={"x1": 2})
    assert plant.x_op[0] == 2 and (np.abs(A @ plant.x_op + B @ plant.u_op - plant.x_op) <= plant.drift).all()
    with pytest.raises(quietloop.InputError, match="No constant input holds"):
        plant_of(X, setpoint=[2, -2])


@pytest.mark.parametrize(
    ("X", "inputs", "noise", "words"),
    [
        (respond(A, B, U), 0 * U + 3, None, "nothing changes in `u1`"),
        (respond(A, B, U), respond(A, B, U) @ [1, 2], None, "`x1`, `x2`, `u1` move together"),
        (respond(A, B, U)[:4], U[:4], None, "too few"),
        (respond(A, B, U), U[:50], None, "has 50 values"),
        (respond(A, B, U), U, {"bound": 0.1}, "set `noise.kind`"),
        (respond(A, B, U), U, {"kind": "measurement", "bound": 5}, "could hide"),
        (respond(A, B, U), U, {"kind": "quadratic", "Qd": 1, "Rd": 1}, "negative definite"),
    ],
)
def test_a_log_that_proves_nothing_is_refused(X, inputs, noise, words):
    with pytest.raises(quietloop.InputError, match=words):
        plant_of(X, inputs, noise)


def test_a_data_frame_is_a_log():
    frame = pytest.importorskip("pandas").DataFrame(motor(), columns=["t", "u", "Speed (rev. a minute)"])
    frame["t"] = np.datetime64("2024-01-01") + np.arange(len(frame)) * np.timedelta64(50, "ms")
    spec = quietloop.load_spec({"log": {"data": frame, "states": "speed", "inputs": "u"}})
    assert spec.dt == 0.05 and spec.plant.set.Z[0] == pytest.approx([0.8, 40], rel=0.01)


@pytest.mark.parametrize("library", ["control", "scipy"])
def test_state_space_objects(library):
    matrices = PAPER_PLANT["A"], PAPER_PLANT["B"], np.eye(2), np.zeros((2, 1))
    if library == "control":
        system = pytest.importorskip("control").ss(*matrices)
        sampled = system.sample(0.1)
    else:
        system = scipy.signal.StateSpace(*matrices)
        sampled = system.to_discrete(0.1)
    for source in (sampled, {"plant": sampled}, {"plant": system, "dt": 0.1}):
        spec = quietloop.load_spec(source)
        assert spec.dt == 0.1 and np.allclose(spec.plant.set.Z, np.hstack([sampled.A, sampled.B]))
    assert condition_c(quietloop.design(sampled), sampled.A, sampled.B) < 0
    for source, words in ((system, "no step of its own"), ({"plant": sampled, "dt": 0.2}, "step of 0.1 s")):
        with pytest.raises(quietloop.InputError, match=words):
            quietloop.load_spec(source)
