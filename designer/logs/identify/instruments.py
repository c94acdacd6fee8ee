"""Noise on the logged inputs, which shrinks the B of least squares, and a fit by instruments that it does not.

The instruments are the state, the past, and the cube of the input less what Gaussian noise adds to it. The cube tells
nothing about an input that is itself Gaussian, so noise on a white Gaussian input cannot be seen.
"""

from dataclasses import dataclass

import numpy as np
import scipy.special

from designer.base.arrays import Matrix, psd_factor
from designer.logs.identify.fit import Fit
from designer.logs.identify.misfit import STEPS_PER_TERM, Steps, basis, chance, without
from designer.logs.identify.residuals import Residuals
from designer.logs.read.segments import Log

EARLIER = 2  # past samples that serve as instruments
REPEATS = 0.3  # an input that repeats exactly in this share of steps is a command, and has no noise
FALSE_ALARMS = 0.01
MISFIT = 0.001  # the chance that a right fit is dropped for residuals that the instruments predict
LEAST_STRENGTH = 0.05  # the share of an input's variance that the instruments must predict


@dataclass(frozen=True, eq=False)
class InstrumentFit:
    Z: Matrix
    Q: Matrix  # the errors of Z's rows i and j have the covariance `variance[i, j] · Q⁻¹`
    variance: Matrix
    inputs: tuple[int, ...]  # those that may be noisy

    def widening(self, fit: Fit, R: Matrix) -> float:
        """The factor on a statistical set's R at which it holds the set of the same confidence around this fit."""
        root = psd_factor(fit.Q)
        shift = np.linalg.norm(np.linalg.solve(psd_factor(R), (self.Z - fit.Z) @ root), 2)
        return float((shift + np.linalg.norm(np.linalg.solve(psd_factor(self.Q), root), 2)) ** 2)


def instrument_fit(log: Log, lags: int, fit: Fit, residuals: Residuals) -> InstrumentFit | None:
    """None unless it differs clearly from least squares (Hausman's test), and explains the log (Sargan's)."""
    steps = Steps.of(log, lags, residuals, EARLIER, centred=fit.centred)
    p, k, D, E = log.outputs, len(fit.Q), steps.D, steps.E[:, residuals.matter]
    if lags or not E.size or len(D) < STEPS_PER_TERM * (EARLIER + 2) * k:
        return None  # with past samples, the noise is in the state as well, and a noise model has to find it
    repeats = (log.values[steps.rows, p:] == log.values[steps.rows - 1, p:]).mean(axis=0)
    noisy = p + np.flatnonzero(repeats < REPEATS)
    if not len(noisy):
        return None
    exact = basis(np.delete(D, noisy, axis=1))
    own = without(D[:, noisy], exact)
    own /= np.sqrt((own**2).mean(axis=0))
    instruments = basis(np.hstack([steps.past(range(1, EARLIER + 1)), own**3 - 3 * own]), exact)
    predicted = instruments @ (instruments.T @ own)
    strength = np.linalg.eigvals(np.linalg.solve(own.T @ own, predicted.T @ predicted)).real.min()
    if strength < max(LEAST_STRENGTH, 10 * instruments.shape[1] / len(D)):
        return None
    known = basis(D)
    if chance(E, known, basis(predicted, known)).min() > FALSE_ALARMS / E.shape[1]:
        return None

    span, size = np.hstack([exact, instruments]), np.linalg.norm(D, axis=0)
    seen = span.T @ D / size
    shift = np.linalg.lstsq(seen, span.T @ steps.E, rcond=None)[0] / size[:, None]
    left = steps.E - D @ shift
    sargan = len(D) * ((span.T @ left) ** 2).sum(axis=0) / ((left**2).sum(axis=0) + 1e-300)
    spare = instruments.shape[1] - len(noisy)
    if spare < 1 or scipy.special.chdtrc(spare, sargan[residuals.matter].max()) < MISFIT / E.shape[1]:
        return None
    Q = (seen.T @ seen * np.outer(size, size))[:k, :k]
    return InstrumentFit(fit.Z + shift[:k].T, Q, left.T @ left / len(D), tuple((noisy - p).tolist()))
