"""Proves that the self-trigger's integer tables bound ρ from below."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from flint import arb_mat

from designer import balls
from designer.ball_recursion import carry_back, rho_form
from designer.design import Design
from designer.fields import Table
from designer.integers import FRACTION_BITS, GAMMA


def rho_bounds(design: Design) -> Iterator[arb_mat]:
    """`M_s` for s = h, 2h, …, one a table, with `xᵀ M_s x ≤ ρ` at s steps after x was sent, for every plant."""
    proof = Table(design.table_proof, "table_proof")
    proof.choice("source", ("recursion",))
    start = -rho_form(design.Omega, design.sigma1, design.sigma2)
    steps = len(design.integers.tables) * design.h
    both = balls.matrix(np.vstack([np.eye(design.n)] * 2))
    forms = carry_back(design.plant.set, design.K, start, proof.vector("multipliers"), steps, "the tables")
    for s, V in enumerate(forms, 1):
        if s % design.h == 0:
            yield -(both.transpose() * V * both)


def check_tables(design: Design) -> None:
    """Each table's form, with the slack for flooring its two norms, must lie below its `M_s`."""
    integers = design.integers
    lsb, L = balls.matrix(np.diag(integers.state_lsb)), balls.matrix(integers.L)
    unit = Fraction(integers.weight) * (1 + GAMMA)
    beta = Fraction(integers.beta, 2**FRACTION_BITS)
    credit = L.transpose() * L * balls.ball(unit * beta * (1 + GAMMA) / 4**integers.L_shift)
    for j, (table, M) in enumerate(zip(integers.tables, rho_bounds(design), strict=True), 1):
        R = balls.matrix(integers.table_rows(table))
        debit = R.transpose() * R * balls.ball(unit * (1 - GAMMA) / 4 ** table[0])
        balls.require_positive_definite(
            lsb * M * lsb - credit + debit, f"the self-trigger's table for step {j * design.h} does not bound ρ"
        )
