"""Models as people have them, against scipy's and python-control's own responses."""

import numpy as np
import pytest
import scipy.signal

import quietloop

SERVO = {"A": [[0, 1], [0, -1.0]], "B": [[0], [2]], "C": [[1, 0]], "continuous": True}
MIXED = {"A": [[-1, 2, 0], [0, -3, 1], [1, 0, -2.0]], "B": [[0], [1], [2]], "C": [[1, 2, -1]], "continuous": True}


def load(plant, dt=0.1, **tables):
    return quietloop.load_spec({"dt": dt, "plant": plant, **tables})


def respond(plant, U):
    x, Y = np.zeros(plant.set.n), []
    for u in np.vstack([np.zeros((plant.delay, plant.set.m)), U])[: len(U)]:
        Y.append(x[: plant.outputs])
        x = plant.set.A @ x + plant.set.B @ u
    return np.array(Y)


def fine_response(system, U, dt, ticks):
    """On a grid of ten ticks a step, with the input `ticks` late."""
    fine = np.vstack([np.zeros((ticks, U.shape[1])), np.repeat(U, 10, axis=0)])[: 10 * len(U)]
    return scipy.signal.lsim(system, fine, np.arange(len(fine)) * dt / 10, interp=False)[1][::10].reshape(len(U), -1)


def assert_same(Y, truth):
    assert (np.abs(Y - truth).max(axis=0) <= 1e-7 * np.abs(truth).max(axis=0)).all()


def inputs(m=1, rows=150):
    return np.random.default_rng(0).standard_normal((rows, m)) + 1


@pytest.mark.parametrize("ticks", [0, 3, 10, 47, 400])
@pytest.mark.parametrize(
    ("num", "den", "dt", "order"),
    [
        ([3], [4, 1], 0.25, 1),
        ([1], [1, 0, 0], 0.01, 2),
        ([-2, 1], [1, 0.1, 9, 0], 0.05, 3),
        ([5], [1, 0, -4], 0.02, 2),
        ([1, 1], [1, 3, 2], 0.1, 1),
        ([1e9], np.poly([-1e2, -1e3, -3e3]), 1e-4, 3),
        ([1e-3], np.polymul([900, 1], [40, 1]), 1, 2),
    ],
)
def test_a_transfer_function_responds_as_scipy_says(num, den, dt, order, ticks):
    plant = load({"num": num, "den": den, "delay": ticks * dt / 10}, dt).plant
    assert plant.filtered and plant.state_names[0] == "y1" and plant.outputs == 1
    assert (plant.delay, plant.set.n) == (ticks // 10, order + bool(ticks % 10))
    assert_same(respond(plant, inputs()), fine_response((num, den), inputs(), dt, ticks))


@pytest.mark.parametrize("ticks", [4, 10, 25])
@pytest.mark.parametrize(("num", "den"), [([2, 1], [1, 3]), ([2], [1])])
def test_feedthrough_behind_a_dead_time(num, den, ticks):
    plant = load({"num": num, "den": den, "delay": ticks / 100}).plant
    assert_same(respond(plant, inputs()), fine_response((num, den), inputs(), 0.1, ticks))


@pytest.mark.parametrize("seed", range(12))
def test_several_inputs_and_outputs_in_any_units(seed):
    rng = np.random.default_rng(seed)
    n, m, p, ticks = 3 + seed % 3, 2, 2 + seed % 2, 13 * (seed % 4 == 0)
    A, B, C = rng.standard_normal((n, n)) - 1.5 * np.eye(n), rng.standard_normal((n, m)), rng.standard_normal((p, n))
    states, u_unit, y_unit = (10.0 ** rng.uniform(-4, 4, size) for size in (n, m, p))
    truth = fine_response((A, B, C, np.zeros((p, m))), inputs(m), 0.1, ticks) * y_unit
    columns = [scipy.signal.ss2tf(A, B, C, np.zeros((p, m)), j) for j in range(m)]
    num = [[columns[j][0][i, 1:] * y_unit[i] / u_unit[j] for j in range(m)] for i in range(p)]
    matrices = {"A": states[:, None] * A / states, "B": states[:, None] * B / u_unit, "C": y_unit[:, None] * C / states}
    for model in (matrices, {"num": num, "den": columns[0][1]}):
        plant = load(model | {"continuous": True, "delay": ticks / 100}).plant
        assert (plant.outputs, plant.set.n) == (p, n + m * bool(ticks))
        assert_same(respond(plant, inputs(m) * u_unit), truth)


def test_hidden_states_move_about_as_far_as_the_readings():
    in_microns = SERVO | {"A": [[0, 1e-6], [0, -1]], "B": [[0], [2e6]]}
    for model in (in_microns, {"num": [1e9], "den": np.poly([-1, -20, -300]), "delay": 0.015}):
        fit = load(model, 0.01).plant.set
        moves = np.hstack([np.linalg.matrix_power(fit.A, k) @ fit.B for k in range(256)])
        sizes = np.linalg.norm(moves, axis=1)
        assert sizes.max() < 2.1 * sizes.min()


def test_a_full_state_with_a_dead_time_keeps_its_names():
    model = {key: SERVO[key] for key in ("A", "B", "continuous")}
    plant = load(model | {"delay": 0.27}).plant
    assert (plant.state_names, plant.hidden, plant.delay, plant.filtered) == (("x1", "x2", "z1"), 1, 2, True)
    system = SERVO["A"], SERVO["B"], np.eye(2), np.zeros((2, 1))
    assert_same(respond(plant, inputs()), fine_response(system, inputs(), 0.1, 27))
    assert not load(model | {"delay": 0}).plant.filtered


def test_poles_at_zero_in_z_are_a_dead_time():
    num, den = [0.2, 0.1], [1, -0.9] + [0] * 40
    plant = load({"num": num, "den": den, "continuous": False, "delay": 0.2}).plant
    assert (plant.delay, plant.set.n) == (41, 2)
    assert_same(respond(plant, inputs())[:, 0], scipy.signal.lfilter([0] * 42 + num, den, inputs()[:, 0]))


def test_scipy_objects():
    system = scipy.signal.ZerosPolesGain([-2], [-1 + 3j, -1 - 3j, -0.5], 4)
    truth = fine_response(system, inputs(), 0.1, 0)
    num, den, _ = scipy.signal.cont2discrete((system.to_tf().num, system.to_tf().den), 0.1)
    sampled = scipy.signal.TransferFunction(num[0, 1:], den, dt=0.1)
    for source in ({"plant": system, "dt": 0.1}, {"plant": system.to_tf(), "dt": 0.1}, sampled, sampled.to_zpk()):
        assert_same(respond(quietloop.load_spec(source).plant, inputs()), truth)


def test_python_control_objects():
    control = pytest.importorskip("control")
    nums, dens = [[[2], [1]], [[0], [1, 3]]], [[[5, 1], [5, 1]], [[1], [1, 2, 2]]]
    plant = load(control.tf(nums, dens)).plant
    assert (plant.set.n, plant.outputs) == (3, 2)
    first = fine_response(([1], [5, 1]), inputs(2) @ [[2], [1]], 0.1, 0)
    second = fine_response(([1, 3], [1, 2, 2]), inputs(2)[:, 1:], 0.1, 0)
    assert_same(respond(plant, inputs(2)), np.hstack([first, second]))
    sampled = control.zpk([], [-1, -2], 3).sample(0.1)
    truth = control.forced_response(sampled, U=inputs()[:, 0]).outputs
    assert_same(respond(quietloop.load_spec(sampled).plant, inputs())[:, 0], truth)


def test_a_state_space_says_that_its_c_is_dropped():
    system = scipy.signal.StateSpace(SERVO["A"], SERVO["B"], SERVO["C"], [[0]])
    with pytest.warns(UserWarning, match='C is dropped.*"C": G.C, "continuous": True') as caught:
        plant = load(system).plant
    assert plant.warnings == (str(caught[0].message),) and not plant.filtered and plant.outputs == 2


@pytest.mark.parametrize("delay", [0, 0.13])
def test_gains_weights_and_starts_are_in_the_users_coordinates(delay):
    K, Q = np.array([[-1.0, 0.5, -2]]), np.array([[2.0, 1, 0], [1, 3, 0], [0, 0, 5]])
    simulation = {"x0": [1, -2, 3], "kick": [0, 0.5, 0], "kick_every": 9}
    spec = load(MIXED | {"delay": delay}, controller={"K": K}, goal={"Q": Q}, simulation=simulation)
    fit, z = spec.plant.set, np.zeros(spec.plant.set.n)
    own = fine_response((MIXED["A"], MIXED["B"], np.eye(3), np.zeros((3, 1))), inputs(), 0.1, round(100 * delay))
    for u, x in zip(inputs(), own[spec.plant.delay :], strict=False):
        assert spec.options.K @ z == pytest.approx(K @ x) and z @ spec.options.Q @ z == pytest.approx(x @ Q @ x)
        z = fit.A @ z + fit.B @ u
    true = spec.scenario
    free = scipy.signal.lsim((MIXED["A"], MIXED["B"], MIXED["C"], [[0]]), 0, np.arange(6) / 10, [1, -2, 3])[1]
    assert true.C @ np.linalg.matrix_power(true.A, 5) @ true.x0 == pytest.approx(free[5])
    assert true.kick[:3].tolist() == [0, 0.5, 0] and not true.kick[3:].any()


def test_weights_and_starts_on_the_readings():
    assert load(MIXED, goal={"Q": [[7]]}).options.Q.tolist() == np.diag([7, 0, 0]).tolist()
    spec = load({"num": [1], "den": [1, 1, 0]}, goal={"Q": 7}, simulation={"x0": [2]})
    assert spec.options.Q.tolist() == [[7, 0], [0, 0]]
    assert spec.scenario.x0[0] == pytest.approx(2)
    assert spec.scenario.A @ spec.scenario.x0 == pytest.approx(spec.scenario.x0)


def test_another_true_plant_is_read_through_the_same_c():
    true = {"A": MIXED["A"], "B": [[0], [1], [3]], "continuous": True}
    assert load(MIXED, simulation=true).scenario.C.tolist() == MIXED["C"]


def test_a_motion_that_fades_need_not_be_seen():
    assert load({"A": [[1.1, 0], [0, 0.5]], "B": [[1], [1]], "C": [1, 0]}).plant.hidden == 1


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        (SERVO | {"C": [[0, 1]]}, "not detectable"),
        ({"A": [[1.1, 0], [0, 1.1]], "B": [[1], [2]], "C": [[1, 1]]}, "not detectable"),
        (SERVO | {"C": [[1, 1], [2, 2]]}, "2 readings, but only 1 independent"),
        (SERVO | {"C": [[0, 0]]}, "always zero"),
        (SERVO | {"C": [[1, 0, 0]]}, "`plant.C` must be 1×2"),
        (SERVO | {"D": [[1]]}, "direct feedthrough"),
        (SERVO | {"num": [1]}, "both matrices and a transfer function"),
        (SERVO | {"delay": -1}, "`plant.delay` must be at least 0"),
        (SERVO | {"delay": 10.1}, "101 steps"),
        (SERVO | {"delay": 0.15, "continuous": False}, "whole number of steps"),
        ({"num": [[1], [2]], "den": [1, 1]}, "only 1 independent"),
        ({"num": [1, 0, 0], "den": [1, 1]}, "improper"),
        ({"num": [1, 0], "den": [1, 1]}, "direct feedthrough"),
        ({"num": [0], "den": [1, 1]}, "all zeros"),
        ({"num": [1], "den": [0]}, "is zero"),
        ({"num": [1]}, "`plant.den` is missing"),
        ({"num": [], "den": [1, 1]}, "list of coefficients"),
        ({"num": ["s"], "den": [1, 1]}, "without quotes"),
        ({"num": [[[1], [1]], [[1]]], "den": [1, 1]}, "for each output"),
        ({"num": [[[1], [1]]], "den": [[1, 1], [1, 2]]}, "one for each of those"),
        ({"num": [1], "den": [1, -1e5]}, "grows without bound"),
        ({"num": [1], "den": [1, *[0] * 19, 0.5], "continuous": False}, "20 states"),
    ],
)
def test_a_bad_model_names_its_fault(plant, words):
    with pytest.raises(quietloop.InputError, match=words):
        load(plant)
