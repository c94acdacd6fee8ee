"""`verify` rejects every change that would make a claim false."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from helpers.common import condition_c

import quietloop
from designer.trusted.proof import balls
from designer.trusted.proof.dissipation import check_condition
from designer.trusted.proof.figures import round_up


def edited(design, tmp_path, path, change):
    data = json.loads(json.dumps(design.to_json()))
    *parents, key = path
    holder = data
    for parent in parents:
        holder = holder[parent]
    holder[key] = change(holder[key])
    (tmp_path / "edited.json").write_text(json.dumps(data))
    return tmp_path / "edited.json"


def times(factor):
    return lambda value: (np.array(value) * factor).tolist()


@pytest.mark.parametrize(
    ("path", "change", "reason"),
    [
        (["K"], times(-1), "condition \\(C\\) does not hold"),
        (["K", 0, 0], lambda k: float(np.nextafter(k, 0)), "K is not the gain"),
        (["Omega"], times(100), "condition \\(C\\) does not hold"),
        (["Omega", 1, 1], lambda w: float(np.nextafter(w, np.inf)), "Omega is not the matrix"),
        (["Omega", 0, 1], times(1.001), "not symmetric"),
        (["P"], times(-1), "P is not positive definite"),
        (["decay"], lambda _: 0.5, "condition \\(C\\) does not hold"),
        (["decay"], lambda _: 1.0, "decay must be below 1"),
        (["sigma1"], lambda _: 0.999, "condition \\(C\\) does not hold"),
        (["sigma2"], times(0.9), "σ exceeds"),
        (["lambda"], lambda _: 1e-6, "fades more slowly"),
        (["theta"], times(2), "θ is smaller"),
        (["floor"], times(0.5), "floor, with its rounding"),
        (["floor"], lambda _: 0.9, "ultimate bound"),
        (["max_sleep"], lambda _: 3, "past max_sleep"),
        (["range", "input"], times(0.9), "exceed an input's range"),
        (["range", "state"], times(1.1), "clamps a state"),
        (["tolerate", "sensor_noise"], lambda v: [10.0] * len(v), "mostly from the sensor noise"),
        (["integers", "tables", 3, 1], lambda entry: entry // 2, "table for step"),
        (["integers", "tables", 5, 0], lambda shift: shift + 1, "table for step"),
        (["integers", "beta"], lambda beta: beta + beta // 20, "table for step|floor, with its rounding"),
        (["integers", "states", 0, 1], lambda _: 10**9 - 5, "too far from zero"),
        (["plant", "Q"], times(0), "unbounded"),
        (["plant", "basis"], lambda basis: "energy" if basis == "model" else "model", "does not match its basis"),
        (["integers", "eta_max"], lambda most: most - 1, "changed after it was made"),
        (["integers", "inputs", 0, 2], lambda limit: limit // 8, "input can saturate"),
    ],
)
def test_a_changed_number_is_rejected(design, tmp_path, path, change, reason):
    with pytest.raises(quietloop.VerificationError, match=reason):
        quietloop.verify(edited(design, tmp_path, path, change))


@pytest.mark.parametrize(
    ("path", "change"),
    [
        (["integers", "eta_max"], lambda _: 2**30 - 1),
        (["plant", "R"], times(1e6)),
        (["plant", "R"], times(-1)),
        (["multipliers"], times(1e-9)),
        (["multipliers"], lambda values: values[:1]),
        (["noise_multipliers"], times(-1)),
        (["table_proof", "multipliers"], times(1e6)),
    ],
)
def test_a_changed_set_or_multiplier_is_rejected(paper, tmp_path, path, change):
    with pytest.raises(quietloop.VerificationError) as failure:
        quietloop.verify(edited(paper, tmp_path, path, change))
    assert "changed after" not in str(failure.value)  # the proof failed, not only the hash


def test_the_proof_of_c_agrees_with_eigenvalues(reactor):
    rng, verdicts = np.random.default_rng(0), set()
    for _ in range(40):
        law = replace(reactor, K=reactor.K * (1 + rng.standard_normal(reactor.K.shape) * 10 ** rng.uniform(-4, -1)))
        try:
            check_condition(law.plant.set, law)
            proved = True
        except quietloop.VerificationError:
            proved = False
        assert proved == (condition_c(law, law.plant.set.A, law.plant.set.B) < 0)
        verdicts.add(proved)
    assert verdicts == {True, False}


def test_definiteness_is_not_fooled_by_rounding():
    third = 1 / 3
    with balls.precision(1):
        assert balls.cholesky(balls.matrix([[3, 1], [1, third]])) is None  # the float is just below a third
        assert balls.cholesky(balls.matrix([[3, 1], [1, np.nextafter(third, 1)]])) is not None
        assert balls.cholesky(balls.matrix([[3, 3], [3, 3]])) is None


def test_states_called_past_samples_must_be_past_samples():
    plant = {"A": [[0.9, 0.1, 0], [0, 0.8, 0.1], [0, 0, 0.7]], "B": [[0], [0], [1]]}
    design = quietloop.design({"dt": 0.1, "plant": plant})
    with pytest.raises(quietloop.VerificationError, match="past samples"):
        quietloop.verify(replace(design, noise=None, plant=replace(design.plant, lags=1)))


def test_assumptions_are_printed_exactly():
    spec = {"dt": 1 / 48000, "plant": {"A": [[1.1]], "B": [[1]]}, "tolerate": {"disturbance": 0.0010001}}
    certificate = quietloop.verify(quietloop.design(spec))
    assert "±0.0010001 in x1" in " ".join(certificate.assumptions)
    assert "steps every 21 µs" in " ".join(certificate.warnings)


def test_printed_bounds_round_up():
    assert [round_up(value) for value in (0.12301, 0.123, 999.01)] == ["0.124", "0.123", "1e+03"]


@pytest.mark.parametrize("command", ["export", "run"])
def test_export_and_run_verify_first(paper, tmp_path, cli, command):
    flag = "-o" if command == "export" else "--out"
    status, _, error = cli(command, edited(paper, tmp_path, ["K"], times(-1)), flag, tmp_path / "out")
    assert (status, "Verification failed" in error, (tmp_path / "out").exists()) == (1, True, False)


def test_only_designing_needs_a_solver(paper_file, tmp_path):
    program = (
        "import sys, quietloop as q; d = sys.argv[1]; q.verify(d); q.export(d, sys.argv[2]); q.run(d, target='host');"
        "sys.exit('cvxpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program, paper_file, tmp_path]).returncode == 0


def test_a_saved_design_loads_whole(design, tmp_path):
    design.save(tmp_path / "design.json")
    assert quietloop.load_design(tmp_path / "design.json").to_json() == design.to_json()
