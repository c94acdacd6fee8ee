"""How often the 99% set from `log.outputs` holds the true plant, over seeded random plants and logs.

    python benchmarks/outputs.py [TRIALS [KIND ...]]

`held` counts the logs whose set has a member with exactly the true transfer function. A model with a pole too few, or
without the true dead time, is then a miss. One with a pole too many holds the plant only if a zero can cancel it within
the set. A log that is refused is a miss too.

`in response` asks only that the true response lie, at every frequency, within the disc that the set's parts allow
there. Those discs are what a proof of stability covers.
"""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter, tf2ss

from designer.base.errors import InputError
from designer.model.plant import Plant
from designer.model.plant_set import discretise
from designer.spec.load import load_spec

ROWS = 1000
POINTS = np.exp(1j * np.unique([*np.geomspace(1e-3, 3, 60), *np.linspace(0.1, 3.1, 40)]))


@dataclass(frozen=True)
class Truth:
    """`x₊ = A x + B u(t - delay)`, with the outputs `C x`. A step lasts a second."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    delay: int = 0

    def response(self, z: complex) -> np.ndarray:
        return self.C @ np.linalg.solve(z * np.eye(len(self.A)) - self.A, self.B) * z**-self.delay

    def log(
        self, drive: np.ndarray, load: np.ndarray, noise: np.ndarray, feedback: Callable | None = None
    ) -> np.ndarray:
        """Rows of `[y, u]`. The load adds to the input unseen, and `feedback` of the reading adds to the drive."""
        x, pipe, rows = np.zeros(len(self.A)), [0 * drive[0]] * self.delay, []
        for wanted, push, error in zip(drive, load, noise, strict=True):
            y = self.C @ x + error
            pipe.append(wanted + (feedback(y) if feedback else 0))
            rows.append([*y, *pipe[-1]])
            x = self.A @ x + self.B @ (pipe.pop(0) + push)
        return np.array(rows)


def sampled(gain: float, poles: list[complex], delay: int = 0) -> Truth:
    A, B, C, _ = tf2ss([gain], np.poly(poles).real)
    return Truth(*discretise(A, B, 1.0), C, delay)


def stable_plant(rng: np.random.Generator, longest_delay: int) -> Truth:
    """One lag, two lags or a resonance, with a gain of either sign."""
    slow, swing = 1 / rng.uniform(8, 50), rng.uniform(0.1, 0.5) * np.exp(1j * np.arccos(-rng.uniform(0.1, 0.5)))
    poles = ([-slow], [-slow, -slow * rng.uniform(2, 6)], [swing, swing.conjugate()])[rng.integers(3)]
    delay = int(rng.integers(longest_delay + 1) * (rng.random() < 0.6))
    return sampled(rng.choice([-1, 1]) * abs(np.prod(poles)), poles, delay)


def switching(rng: np.random.Generator, dwell: float, inputs: int = 1) -> np.ndarray:
    return np.cumprod(np.where(rng.random((ROWS, inputs)) < 1 / dwell, -1.0, 1.0), axis=0)


def white(rng: np.random.Generator, low: float = 0.01, high: float = 0.05, columns: int = 1) -> np.ndarray:
    return rng.uniform(low, high) * rng.normal(size=(ROWS, columns))


def coloured(rng: np.random.Generator, size: float) -> np.ndarray:
    pole = rng.uniform(0.5, 0.95)
    return lfilter([size * (1 - pole**2) ** 0.5], [1, -pole], rng.normal(size=(ROWS, 1)), axis=0)


def pi_control(truth: Truth) -> Callable:
    """Half of the highest gain, of those tried, at which the loop is stable."""
    sign, n, d = np.sign(truth.response(1.0).item()), len(truth.A), truth.delay

    def is_stable(gain: float) -> bool:
        own = np.poly(truth.A)
        plant = np.poly(truth.A - truth.B @ truth.C) - own
        loop = np.polyadd(np.convolve([*own, *[0] * d], [1, -1]), sign * gain * np.convolve(plant[-n:], [1, -0.97]))
        return bool(np.abs(np.roots(loop)).max() < 1)

    gain, total = next(gain for gain in 6 * 0.7 ** np.arange(30) if is_stable(gain)) / 2, np.zeros(1)

    def control(y: np.ndarray) -> np.ndarray:
        u = -sign * gain * (y + total)
        total[:] += 0.03 * y
        return u

    return control


def sensor_noise(rng: np.random.Generator) -> tuple[Truth, np.ndarray]:
    truth = stable_plant(rng, 45)
    return truth, truth.log(switching(rng, 20), np.zeros(ROWS), white(rng))


def coloured_noise(rng: np.random.Generator) -> tuple[Truth, np.ndarray]:
    truth = stable_plant(rng, 45)
    return truth, truth.log(switching(rng, 20), coloured(rng, 0.1), white(rng))


def feedback(rng: np.random.Generator) -> tuple[Truth, np.ndarray]:
    truth = stable_plant(rng, 10)
    return truth, truth.log(switching(rng, 20), coloured(rng, 0.1), white(rng), pi_control(truth))


def unstable(rng: np.random.Generator) -> tuple[Truth, np.ndarray]:
    pole = rng.uniform(0.02, 0.1)
    truth = sampled(pole, [pole], int(rng.integers(3)))
    return truth, truth.log(switching(rng, 20), coloured(rng, 0.1), white(rng), lambda y: -2.5 * y)


def few_steps(rng: np.random.Generator) -> tuple[Truth, np.ndarray]:
    truth = stable_plant(rng, 45)
    drive = np.repeat([0.0, 1.0, -1.0, 0.5], [50, 300, 350, 300])[:, None]
    return truth, truth.log(drive, np.zeros(ROWS), white(rng, 0.005, 0.02))


def quantised(rng: np.random.Generator) -> tuple[Truth, np.ndarray]:
    truth = stable_plant(rng, 10)
    rows = truth.log(switching(rng, 20), np.zeros(ROWS), white(rng, 0.003, 0.01))
    rows[:, 0] = np.round(rows[:, 0] / 0.05) * 0.05
    return truth, rows


def part_of_a_step(rng: np.random.Generator) -> tuple[Truth, np.ndarray]:
    """The dead time ends within a step."""
    share, pole = rng.random(), np.exp(-1 / rng.uniform(8, 50))
    A, B = [[pole, pole ** (1 - share) - pole], [0, 0]], [[1 - pole ** (1 - share)], [1]]
    truth = Truth(np.array(A), np.array(B), np.eye(1, 2), int(rng.integers(10)))
    return truth, truth.log(switching(rng, 20), np.zeros(ROWS), white(rng))


def two_by_two(rng: np.random.Generator) -> tuple[Truth, np.ndarray]:
    """Two lags that leak into each other."""
    rates, leak = 1 / rng.uniform(10, 40, 2), rng.uniform(0.005, 0.03)
    A = -np.diag(rates) + leak * np.array([[-1, 1], [1, -1]])
    truth = Truth(*discretise(A, np.diag(rates), 1.0), np.eye(2), int(rng.integers(5)))
    return truth, truth.log(switching(rng, 20, 2), np.zeros(ROWS), white(rng, columns=2))


KINDS = (sensor_noise, coloured_noise, feedback, unstable, few_steps, quantised, part_of_a_step, two_by_two)


def distances(plant: Plant, truth: Truth) -> tuple[float, float]:
    """The least `‖Δ‖` that gives the true transfer function, and the least that reaches it at each frequency alone."""
    plants, p, n = plant.set, plant.outputs, plant.set.n
    signals, errors = [], []
    for z in POINTS:
        y, u = truth.response(z), np.eye(plants.m) * z**-plant.delay
        past = np.linalg.solve(z * np.eye(n - p) - plants.A[p:, p:], plants.A[p:, :p] @ y + plants.B[p:] @ u)
        signals.append(np.vstack([y, past, u]))
        errors.append(z * y - plants.Z[:p] @ signals[-1])
    exact = in_response = 0.0
    for i, (_, W) in enumerate(plants.parts):
        moves, needed = W @ np.array(signals), np.array(errors)[:, i : i + 1]
        in_response = max(in_response, np.linalg.norm(needed @ np.linalg.pinv(moves), axis=2).max())
        X, Y = np.hstack(moves).T, needed.ravel()
        X, Y = np.vstack([X.real, X.imag]), np.concatenate([Y.real, Y.imag])
        delta = np.linalg.lstsq(X, Y, rcond=1e-9)[0]
        exact = max(
            exact, np.linalg.norm(delta) if np.linalg.norm(X @ delta - Y) < 1e-6 * np.linalg.norm(Y) else np.inf
        )
    return float(exact), float(in_response)


def identify(rows: np.ndarray, outputs: int = 1, **tables: dict) -> Plant:
    return load_spec({"dt": 1, "log": {"outputs": rows[:, :outputs], "inputs": rows[:, outputs:]}, **tables}).plant


def trial(kind: Callable, seed: int) -> tuple[float, float]:
    truth, rows = kind(np.random.default_rng([KINDS.index(kind), seed]))
    try:
        return distances(identify(rows, len(truth.C)), truth)
    except InputError:
        return np.inf, np.inf


if __name__ == "__main__":
    trials = int(sys.argv[1]) if sys.argv[1:] else 100
    print(f"{'log':16}{'held':>10}{'in response':>14}{'CPU s a log':>14}")
    for kind in KINDS:
        if kind.__name__ in (sys.argv[2:] or [kind.__name__]):
            start = time.process_time()
            held, near = (np.array([trial(kind, seed) for seed in range(trials)]) <= 1).sum(axis=0)
            seconds = (time.process_time() - start) / trials
            print(f"{kind.__name__:16}{f'{held}/{trials}':>10}{f'{near}/{trials}':>14}{seconds:>14.2f}", flush=True)
