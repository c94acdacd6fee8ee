"""Rounds a law to integers that use as much of 31 bits as is safe."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from designer.base.arrays import Matrix, Vector, is_positive_definite, symmetric
from designer.base.errors import VerificationError
from designer.model.integers import (
    FRACTION_BITS,
    GAMMA,
    SMALL_INT,
    TABLE_ENTRY,
    Channel,
    Integers,
    event_slack,
    lsb,
    sleep_slack,
)
from designer.model.law import Law

ONE = 2**FRACTION_BITS


def _widest_shift(rows: Matrix, limits: Vector, room: float, largest_entry: float = SMALL_INT) -> int:
    """The most fraction bits, up to 29, with which each row times a reading stays within `room`."""
    for shift in range(29, -1, -1):
        entries = np.abs(np.round(rows * 2.0**shift))
        if (entries @ limits).max() + 2.0**shift <= room and entries.max() <= largest_entry:
            return shift
    return -1


def _limits(channels: tuple[Channel, ...]) -> Vector:
    return np.array([float(channel.limit) for channel in channels])


def _steps(channels: tuple[Channel, ...]) -> Vector:
    return np.array([float(lsb(channel)) for channel in channels])


def round_gain(K: Matrix, states: tuple[Channel, ...], inputs: tuple[Channel, ...]) -> tuple[Matrix, list[int]]:
    """The nearest gain that integers can apply, and the shift of each row."""
    to_counts = _steps(states) / _steps(inputs)[:, None]
    shifts = [_widest_shift(row[None], _limits(states), SMALL_INT) for row in K * to_counts]
    if min(shifts) < 0:
        raise VerificationError("the gain is too large for the ranges")
    scale = to_counts * np.ldexp(1.0, shifts)[:, None]
    return np.round(K * scale) / scale, shifts


def round_trigger(
    law: Law, states: tuple[Channel, ...], inputs: tuple[Channel, ...], K_shifts: list[int], headroom: float
) -> Integers:
    """All but the floor and the tables, for a law whose K is rounded already. ρ may reach `headroom · |z|²`."""
    step, limits = _steps(states), _limits(states)
    try:
        root = np.linalg.cholesky(symmetric(law.Omega * np.outer(step, step))).T
    except np.linalg.LinAlgError:
        raise VerificationError("Omega is not positive definite") from None
    # |z - ẑ|² reaches 4|z|², and the sum of ρ and η must fit as well.
    largest_z = 0.97 * math.sqrt(SMALL_INT / max(4, 2 * headroom))
    mantissa, exponent = math.frexp((np.linalg.norm(np.abs(root) @ limits) / largest_z) ** 2)
    weight = math.ldexp(math.ceil(mantissa * 64), exponent - 6)  # few bits, so that Ω is exact in float64
    root /= math.sqrt(weight)
    shift = _widest_shift(root, limits, SMALL_INT, 2**20)
    if shift < 0:
        raise VerificationError("Omega is too large for the ranges")
    keep = math.floor((1 - Fraction(law.lam)) * ONE)
    inverse_theta = min(math.floor(ONE / Fraction(law.theta)), keep)
    shrink = ONE * (1 - GAMMA) / (1 + GAMMA)
    gain = law.K * step / _steps(inputs)[:, None] * np.ldexp(1.0, K_shifts)[:, None]
    return Integers(
        states=states,
        inputs=inputs,
        K=gain.astype(np.int64).tolist(),
        K_shifts=K_shifts,
        L=np.round(root * 2.0**shift).astype(np.int64).tolist(),
        L_shift=shift,
        weight=weight,
        sigma1=math.floor(Fraction(law.sigma1) * shrink),
        sigma2=math.floor(Fraction(law.sigma2) * shrink),
        keep=keep,
        inverse_theta=inverse_theta,
        floor=0,
        eta_max=0,
        beta=0,
        sleep_floor=0,
        sleep_inverse_theta=inverse_theta,
        tables=[],
    )


def rounded_omega(integers: Integers) -> Matrix:
    L = np.array(integers.L, dtype=float) / 2.0**integers.L_shift / integers.state_lsb
    return L.T @ L * integers.weight


def with_tables(integers: Integers, bounds: list[Matrix]) -> Integers:
    """Writes each `M_s` as `β|z|² - |R q|²`, erring low, and stops at the first that does not fit."""
    if not bounds:
        return integers
    gamma, limits = float(GAMMA), _limits(integers.states)
    L = np.array(integers.L, dtype=float) / 2.0**integers.L_shift
    L_inv = np.linalg.inv(L)
    bounds = [M * np.outer(integers.state_lsb, integers.state_lsb) / integers.unit for M in bounds]
    beta = max(np.linalg.eigvalsh(symmetric(L_inv.T @ M @ L_inv))[-1] for M in bounds)
    numerator = math.ceil(max(beta, 0) * ONE) + 1
    tables = []
    for M in bounds:
        table = _round_table(symmetric(numerator / ONE * (1 + gamma) * L.T @ L - M) / (1 - gamma), limits)
        if table is None:
            break
        tables.append(table)
    return replace(integers, beta=numerator, tables=tables)


def _round_table(target: Matrix, limits: Vector) -> list[int] | None:
    """An integer triangle whose square exceeds `target`, after its shift."""
    n = len(target)
    for padding in (0.0, *(2.0**k for k in range(-40, -5))):
        padded = 1.002 * target + padding * np.diag(np.diag(target))
        if not is_positive_definite(padded):
            continue
        root = np.linalg.cholesky(padded).T
        shift = _widest_shift(root, limits, SMALL_INT, TABLE_ENTRY)
        if shift < 0:
            return None
        R = np.round(root * 2.0**shift)
        if is_positive_definite(R.T @ R / 4.0**shift - 1.0002 * target):
            return [shift, *R[np.triu_indices(n)].astype(np.int64).tolist()]
    return None


def rounding_floor(integers: Integers, law: Law) -> float:
    """The part of the floor that rounding uses up."""
    n = len(integers.states)
    return float(max(event_slack(n, law.sigma1, law.sigma2), sleep_slack(n, integers.beta))) * integers.weight


def with_floor(integers: Integers, law: Law, floor: float) -> Integers:
    """Adds what is left of the floor after rounding, and the largest η that then cannot overflow."""
    n = len(integers.states)
    event, sleep = (
        min(math.floor((Fraction(floor) / Fraction(integers.weight) - slack) / (1 + GAMMA)), SMALL_INT // 8)
        for slack in (event_slack(n, law.sigma1, law.sigma2), sleep_slack(n, integers.beta))
    )
    z = np.abs(np.array(integers.L, dtype=float)) @ _limits(integers.states) / 2.0**integers.L_shift + 1
    largest_rho = max(integers.sigma1 + integers.sigma2, integers.beta) / ONE * (z @ z) + max(event, sleep, 0)
    eta_max = max(SMALL_INT - math.ceil(largest_rho) - 8 * ONE, 0)
    return replace(integers, floor=event, sleep_floor=sleep, eta_max=eta_max)
