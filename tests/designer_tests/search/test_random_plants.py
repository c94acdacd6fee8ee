"""No false certificate on random plants in random units, judged on the plant that made the data."""

import numpy as np
import pytest
from helpers.common import condition_c

import quietloop
from designer.base.arrays import spectral_radius
from designer.model.plant_set import hold

CASES = 16


def random_spec(rng, from_log):
    n, m, h = rng.integers(1, 5), rng.integers(1, 3), rng.choice([1, 1, 2, 4])
    A, B = np.eye(n) + rng.standard_normal((n, n)) * 0.15, rng.standard_normal((n, m)) * 0.2
    A *= rng.uniform(0.85, 1.02 if from_log else 1.1) / spectral_radius(A)
    x_unit, u_unit = 10 ** rng.uniform(-4, 4, n), 10 ** rng.uniform(-4, 4, m)
    plant = {"A": x_unit[:, None] * A / x_unit, "B": x_unit[:, None] * B / u_unit}
    trigger = {"h": h, "self_trigger": str(rng.choice(["dynamic", "static"]))}
    spec = {"dt": 0.1, "trigger": trigger, "simulation": {"x0": rng.standard_normal(n) * x_unit, "steps": 200}}
    if not from_log:
        return spec | {"plant": plant}, plant["A"], plant["B"]
    bound, X, U = 10 ** rng.uniform(-4, -2), np.zeros((120, n)), rng.uniform(-1, 1, (120, m))
    for t in range(len(X) - 1):
        X[t + 1] = A @ X[t] + B @ U[t] + rng.uniform(-bound, bound, n)
    spec["log"] = {"states": X * x_unit, "inputs": U * u_unit, "operating_point": "origin"}
    spec["noise"] = {"kind": "energy", "bound": bound, "Bw": np.diag(x_unit)}
    spec["simulation"] |= plant
    return spec, plant["A"], plant["B"]


@pytest.mark.parametrize("from_log", [False, True], ids=["models", "logs"])
def test_every_certificate_holds_on_the_true_plant(from_log):
    designed = 0
    for seed in range(CASES // 2):
        rng = np.random.default_rng([seed, from_log])
        spec, A, B = random_spec(rng, from_log)
        try:
            design = quietloop.design(spec)
        except quietloop.NoDesignError:
            continue
        designed += 1
        certificate = quietloop.verify(design)
        for plant in [(A, B), *(design.plant.set.sample_boundary(rng) for _ in range(5))]:
            A_h, B_h = hold(*plant, design.h)
            assert condition_c(design, *plant) < 0, seed
            assert spectral_radius(A_h + B_h @ design.K) < design.decay**design.h, seed
        count = design.integers.state_lsb / 2
        rounding = np.sqrt(count @ np.abs(design.P) @ count)  # the certificate speaks of readings
        for scheme, bound in certificate.bounds.items():
            trace = quietloop.run(design, scheme, "host").trace
            x = np.array([trace[f"x{i + 1}"] for i in range(design.n)]).T
            size = np.sqrt((x @ design.P * x).sum(axis=1))
            promised = bound.radius + design.decay ** trace["step"] * max(size[0] + rounding - bound.radius, 0)
            assert (size <= promised + rounding)[trace["sampled"] == 1].all(), seed
    assert designed >= CASES // 2 - 2
