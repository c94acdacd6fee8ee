"""Rechecks a design from its stored numbers, with no solver and no trust in rounding."""

import numpy as np
from flint import arb, arb_mat

from designer.base.errors import BoundTooWideError, VerificationError
from designer.base.files import PathLike
from designer.model.design import Design, load_design
from designer.model.integers import lsb
from designer.model.law import Law
from designer.model.plant import Plant
from designer.model.plant_set import PlantSet
from designer.trusted.kernels.generate import kernel_sources
from designer.trusted.proof import balls
from designer.trusted.proof.certificate import Bound, Certificate
from designer.trusted.proof.recursion import lyapunov_forms, rho_form
from designer.trusted.proof.rounding import check_rounding, require
from designer.trusted.proof.sleep_tables import check_tables
from designer.trusted.proof.ultimate_bound import Growth, error_sources


def verify(design: Design | PathLike) -> Certificate:
    """The design's certificate. Raises `VerificationError` unless every part of it is proved."""
    loaded = load_design(design)
    try:
        return prove(loaded)
    except VerificationError as error:
        raise VerificationError(
            f"Verification failed: {error}. Do not use this design. Make it again with `quietloop design`; "
            "to change a value, change the spec."
        ) from None


def prove(design: Design) -> Certificate:
    """As `verify`, with only the reason in the error."""
    with balls.precision(design.longest_sleep):
        _check_plant(design.plant)
        check_condition(design.plant.set, design)
        check_rounding(design)
        kernel_sources(design)  # generating the kernels is their range analysis
        check_tables(design)
        Y = balls.inverse(balls.matrix(design.P), "P is not positive definite")
        _check_region(design, Y)
        bounds = _bounds(design, Y)
        extent = [balls.float_above(Y[i, i].sqrt()) for i in range(design.n)]
    require(design.stored_hash in (None, design.hash), "its numbers were changed after it was made")
    return Certificate(design, np.array(extent), bounds)


def check_condition(plants: PlantSet, law: Law) -> None:
    """Condition (C), for every plant in the set."""
    for name, M in (
        ("P", law.P),
        ("Omega", law.Omega),
        ("the plant set's Q", plants.Q),
        ("the plant set's R", plants.R),
    ):
        require((M == M.T).all(), f"{name} is not symmetric")
    with balls.precision(law.h):
        balls.require_positive_definite(balls.matrix(law.P), "P is not positive definite")
        balls.require_positive_definite(balls.matrix(law.Omega), "Omega is not positive definite")
        n, m = plants.n, plants.m
        G = lyapunov_forms(plants, law.P, law.multipliers, law.h, "condition (C)")[-1]
        J = balls.matrix(np.block([[np.eye(n), np.zeros((n, n))], [np.zeros((m, n)), law.K]]))
        allowed = balls.matrix(np.pad(law.P, (0, n))) * arb(law.decay) ** (2 * law.h)
        slack = allowed - J.transpose() * G * J - rho_form(law.Omega, law.sigma1, law.sigma2)
        balls.require_positive_definite(slack, "condition (C) does not hold for K, Omega and P")


def _check_plant(plant: Plant) -> None:
    """The set is what its description says, and its past samples move as the firmware moves them."""
    plants, p = plant.set, plant.outputs
    balls.require_positive_definite(balls.matrix(plants.Q), "the plant set is unbounded")
    require(plants.is_known == (plant.basis in ("model", "identified")), "the plant set does not match its basis")
    shift = plant.layout.shift_rows()
    require(
        (plants.Z[p:] == shift).all(), "the rows of Z for past samples are not exactly rows of 0 and 1 that shift them"
    )


def _check_region(design: Design, Y: arb_mat) -> None:
    """While V ≤ 1, nothing is clamped."""
    K = balls.matrix(design.K)
    for name, spread, channels in (
        ("a reading", Y, design.integers.states),
        ("an input", K * Y * K.transpose(), design.integers.inputs),
    ):
        for i, channel in enumerate(channels):
            require(
                spread[i, i] <= balls.ball((channel.limit * lsb(channel)) ** 2), f"{name} can saturate within V ≤ 1"
            )


def _bounds(design: Design, Y: arb_mat) -> dict[str, Bound]:
    growth, sources = Growth(design), error_sources(design)
    errors, bounds = sources.pop("all"), {}
    for scheme, samples in (("ets", 1), ("sts", design.longest_sleep // design.h)):
        radius = float(np.max(growth.radii(errors, samples)))
        causes = {cause: float(np.max(growth.radii(alone, samples))) for cause, alone in sources.items()}
        if not radius < 1:
            raise BoundTooWideError(
                f"the ultimate bound is {radius:.3g} times the region that the ranges allow, "
                f"mostly from the {max(causes, key=causes.__getitem__)}",
            )
        bounds[scheme] = Bound(
            radius=radius,
            state=np.array([balls.float_above(Y[i, i].sqrt() * radius + v) for i, v in enumerate(errors.reading)]),
            causes=causes,
            jumps=[balls.float_above(w) for w in growth.jumps(errors, samples)],
        )
    return bounds
