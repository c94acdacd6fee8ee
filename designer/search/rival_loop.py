"""A law in closed loop with plants that it was not designed for, in float64, without noise, floor or saturation."""

import math
from collections.abc import Sequence

import numpy as np

from designer.base.arrays import Matrix, Vector
from designer.model.law import Law
from designer.model.plant import Plant
from designer.model.plant_set import hold

SAMPLES = (1200, 3000)  # the fewest and the most in a run of the trigger
CLEAR_GROWTH = 2.0  # over half of such a run


class RivalLoop:
    """Over h steps, `z₊ = period [z; u]`, where z is a plant's state, then the past inputs, then the law's memory.

    The law's state is `s = state z`, and it wishes for `K s + load z`. The first axis of `period` is the plant's.
    """

    def __init__(self, law: Law, own: Plant, plants: Sequence[tuple[Matrix, Matrix]], C: Matrix, delay: int) -> None:
        """`own` is the plant that the law was made for. `delay` is the other plants' dead time plus the link's."""
        self.law, self.own, (p, n), m, kalman = law, own, C.shape, len(law.K), law.filter
        foreseen = own.lags if kalman is None else (kalman.ahead.shape[1] - kalman.states) // m + 1
        ages, memory = max(delay, foreseen), own.lags * p if kalman is None else len(kalman.L)
        size = n + ages * m + memory
        x, past, kept, u = np.split(np.eye(size + m), [n, n + ages * m, size])
        y, inputs = C @ x, [u, *past.reshape(ages, m, size + m)]
        self.load = np.zeros((m, size + m))
        if kalman is None:
            self.state = np.vstack([y, kept, past[: own.lags * m]])
            kept = np.vstack([y, kept])[:memory]
        else:
            k, tracked = kalman.states, len(kalman.tracked)
            to_load = np.eye(m, tracked) @ np.eye(tracked, memory, k)
            kept = kept + np.eye(memory, k) @ kalman.change @ np.vstack([kept[:k], inputs[foreseen] - to_load @ kept])
            kept = kept + kalman.L @ (y - kalman.C @ kept)
            self.load = to_load @ kept
            self.state = kalman.ahead @ np.vstack([kept[:k], *(w - self.load for w in inputs[1:foreseen])])
        step = np.array([np.vstack([A @ x + B @ inputs[delay], *inputs[:-1], kept]) for A, B in plants])
        self.state, self.load = self.state[:, :size], self.load[:, :size]
        held = np.concatenate([step, np.broadcast_to(u, (len(step), *u.shape))], axis=1)
        self.period = np.linalg.matrix_power(held, law.h)[:, :size]

    def periodic_rates(self) -> Vector:
        """The factor by which each loop grows in a step, if every sample is sent."""
        size, wish = self.state.shape[1], self.law.K @ self.state + self.load
        with np.errstate(all="ignore"):
            loops = np.nan_to_num(
                self.period[:, :, :size] + self.period[:, :, size:] @ wish, posinf=1e100, neginf=-1e100
            )
        return np.asarray(np.abs(np.linalg.eigvals(loops)).max(axis=1) ** (1 / self.law.h))

    def triggered_rates(self, start: Vector, sleep: int | None = None) -> Vector:
        """The same under the event trigger, or with `sleep` under a self-trigger that sleeps for at most so many steps.

        Each is from a run that starts at the plant's state `start`. It is zero unless the run grows beyond doubt.
        """
        samples = 4 * int(np.clip(12 / (1e-9 - math.log(self.law.decay) * self.law.h), *SAMPLES) / 4)
        with np.errstate(all="ignore"):
            sizes = np.nan_to_num(self._run(start, samples, sleep), nan=np.inf)
            first, second, _, last = sizes.reshape(4, samples // 4, -1).max(axis=1)
            rates = np.where(last < 1e100, last / second, 1e100) ** (2 / (samples * self.law.h))
        return np.where(((last > CLEAR_GROWTH * second) & (last > 0.1 * first)) | (last >= 1e100), rates, 0)

    def _run(self, start: Vector, samples: int, sleep: int | None) -> Matrix:
        """The size of the law's state at each sample. The self-trigger sees only what its own plant predicts."""
        law, count, (n, size), m = self.law, len(self.period), self.state.shape, len(self.law.K)
        z = np.tile(np.pad(start, (0, size - len(start))), (count, 1))
        held, seen, load, u = np.zeros((count, n)), np.zeros((count, n)), np.zeros((count, m)), np.zeros((count, m))
        eta, age, sizes = np.zeros(count), np.full(count, np.inf), np.empty((samples, count))
        ahead = np.hstack(hold(self.own.set.A, self.own.set.B, law.h)) if sleep else None
        for t in range(samples):
            s, b = z @ self.state.T, z @ self.load.T
            if law.hold_model is not None:
                held = held + np.hstack([held, u - load]) @ law.hold_model.T
            seen = s if ahead is None else np.hstack([seen, u]) @ ahead.T
            rho = self._rho(seen, held, b - load)
            send = (eta + law.theta * rho < 0) | (age >= (sleep or np.inf))
            held, load = np.where(send[:, None], s, held), np.where(send[:, None], b, load)
            seen, age = np.where(send[:, None], s, seen), np.where(send, 0, age) + law.h
            sizes[t] = _form(s, law.Omega)
            eta = (1 - law.lam) * eta + np.where(send, (law.sigma1 + law.sigma2) * sizes[t], rho)
            u = held @ law.K.T + load
            z = (self.period @ np.hstack([z, u])[:, :, None])[:, :, 0]
        return np.sqrt(sizes)

    def _rho(self, s: Matrix, held: Matrix, load_error: Matrix) -> Vector:
        law = self.law
        error = _form(s - held, law.Omega) if law.S is None else _form((s - held) @ law.K.T + load_error, law.S)
        return law.sigma1 * _form(s, law.Omega) + law.sigma2 * _form(held, law.Omega) - error


def _form(rows: Matrix, weight: Matrix) -> Vector:
    return np.asarray((rows @ weight * rows).sum(axis=1))
