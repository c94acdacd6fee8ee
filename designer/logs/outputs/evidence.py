"""The noise that fitted equations show, and such equations as a rival of the chosen ones."""

from collections.abc import Sequence

import numpy as np

from designer.logs.identify.prediction_error import Armax
from designer.logs.outputs.choice import realise
from designer.model.evidence import LogNoise, Rival


def log_noise(fits: Sequence[Armax]) -> LogNoise:
    innovation = np.sqrt([fit.variance for fit in fits])
    sensor, push = np.transpose([_split(fit) for fit in fits])
    crests = np.clip([np.abs(fit.residuals).max() for fit in fits] / innovation, 3**0.5, 5)
    gaps = np.array([np.diff(np.unique(readings)).min() for readings in np.vstack(fits[0].segments).T[: len(fits)]])
    quantum, colours = gaps * (gaps > innovation / 2), tuple((fit.C, fit.D) for fit in fits)
    return LogNoise(sensor, crests * sensor, push, crests * push, quantum, innovation, colours)


def as_rival(fits: Sequence[Armax], chosen: Sequence[Armax]) -> Rival:
    state = realise(fits)
    Z, n = state.matrix((fit.orders.terms, fit.theta) for fit in fits), state.size
    ratio = min(fit.variance / other.variance for fit, other in zip(fits, chosen, strict=True)) ** 0.5
    return Rival(
        Z[:, :n], Z[:, n:], np.eye(len(fits), n), state.delay, log_noise(fits), f"a fit with {n} states", ratio
    )


def _split(fit: Armax) -> tuple[float, float]:
    """The white sensor error and push whose spectrum is likeliest to have given that of the noise model."""
    z, shares = np.exp(1j * np.linspace(1e-3, np.pi, 2048)), np.logspace(-9, 0, 91)[:, None]
    C, D, A = (np.abs(np.polyval(polynomial, z)) ** 2 for polynomial in (fit.C, fit.D, fit.A))
    models = (1 - shares) * A + shares
    scales = (fit.variance * C / D / models).mean(axis=1)
    best = (np.log(scales) + np.log(models).mean(axis=1)).argmin()
    return float(np.sqrt(scales[best] * (1 - shares[best, 0]))), float(np.sqrt(scales[best] * shares[best, 0]))
