"""Writes the integer kernels of a design. Each is `step(x, u, s)`, and returns 1 if it transmitted.

x holds the readings and u the inputs, in absolute counts. s is the state, laid out as in `firmware/ql_state.py`.
The arithmetic is written once. A dialect only decides how arrays are read, so every dialect gives the same bits.
"""

import math

from designer.model.design import Design
from designer.model.integers import SMALL_INT, Integers
from designer.trusted.kernels.dialects import Body, ViperBody
from designer.trusted.kernels.terms import Term, dot, term, total
from firmware.ql_state import CLAMPED, ETA, FORCE, HELD, HELD_Z, WAIT


def kernel_sources(design: Design) -> dict[str, str]:
    """The modules by name: `ets` and `sts` for any MicroPython, `ets_viper` and `sts_viper` for a native emitter."""
    integers, h = design.integers, design.h
    return {
        "ets": event_kernel(integers, Body()),
        "sts": sleep_kernel(integers, h, Body()),
        "ets_viper": event_kernel(integers, ViperBody()),
        "sts_viper": sleep_kernel(integers, h, ViperBody()),
    }


def event_kernel(integers: Integers, body: Body) -> str:
    body.add(f"f = s[{FORCE}]")
    q = _read(body, integers)
    z, norm = _weigh(body, integers, q)
    own = body.let("r", norm.scaled(integers.sigma1))
    held = norm.scaled(integers.sigma2) + integers.floor
    error = [body.let(f"d{i}", zi - Term(body.load("s", HELD_Z + i), zi.low, zi.high)) for i, zi in enumerate(z)]
    # Before the first transmission s[HELD] is 0.
    rho = own + Term(body.load("s", HELD), min(held.low, 0), max(held.high, 0))
    rho -= total(e.squared() for e in error)
    eta = body.let("e", Term(f"s[{ETA}]", 0, integers.eta_max))
    kept = body.let("k", eta.scaled(integers.keep))
    if integers.inverse_theta == integers.keep:
        carried = margin = body.let("e", kept + rho)
    else:
        rho = body.let("t", rho)
        margin, carried = eta.scaled(integers.inverse_theta) + rho, kept + rho
    body.add(f"if {margin} >= 0 and {body.is_zero('f')}:")
    body.depth += 1
    _store_eta(body, integers, body.let("e", carried))
    body.add("return 0")
    body.depth -= 1
    held = body.let("g", held)
    body.add(f"s[{HELD}] = g", *(f"s[{HELD_Z + i}] = {zi}" for i, zi in enumerate(z)))
    _store_eta(body, integers, _at_least_zero(body, kept + own + held))
    _transmit(body, integers, q)
    return body.source()


def sleep_kernel(integers: Integers, h: int, body: Body) -> str:
    """Runs the event trigger's law ahead on the tables' lower bounds, and wakes at the first instant that fails."""
    body.add("f = 0")
    q = _read(body, integers)
    _, norm = _weigh(body, integers, q)
    eta = body.let("e", Term(f"s[{ETA}]", 0, integers.eta_max))
    _at_least_zero(body, eta.scaled(integers.keep) + norm.scaled(integers.sigma1 + integers.sigma2) + integers.floor)
    body.add(f"if e > {integers.eta_max}: e = {integers.eta_max}", f"w = {h}")
    entries = [entry for table in integers.tables for entry in table]
    if entries:
        credit = body.let("g", norm.scaled(integers.beta) + integers.sleep_floor)
        body.use_tables(entries)
        # `while i < …` would be a long conditional jump, which MicroPython 1.25 emits wrongly for Thumb-2.
        body.add("i = 0", f"if f: i = {len(entries)}", "while True:")
        body.depth += 1
        body.add(f"if i == {len(entries)}: break")
        rho = body.let("r", credit - _look_up(body, integers, q))
        if integers.sleep_inverse_theta == integers.keep:
            carried = margin = body.let("r", eta.scaled(integers.keep) + rho)
        else:
            margin, carried = eta.scaled(integers.sleep_inverse_theta) + rho, eta.scaled(integers.keep) + rho
        body.add(f"if {margin} < 0: break", f"e = {carried}", f"if e > {integers.eta_max}: e = {integers.eta_max}")
        body.add(f"w += {h}", f"i += {len(integers.tables[0])}")
        body.depth -= 1
    body.add(f"s[{ETA}] = e", f"s[{WAIT}] = w")
    _transmit(body, integers, q)
    return body.source()


def _read(body: Body, integers: Integers) -> list[Term]:
    """Clamps each reading, setting f to 2 if that changed it, and takes the offset off."""
    q = []
    for i, channel in enumerate(integers.states):
        clamped = Term(f"x{i}", channel.offset - channel.limit, channel.offset + channel.limit)
        body.add(f"x{i} = {body.load('x', i)}")
        body.add(f"if x{i} > {clamped.high}: x{i} = {clamped.high}; f = 2")
        body.add(f"elif x{i} < {clamped.low}: x{i} = {clamped.low}; f = 2")
        q.append(body.let(f"x{i}", clamped - channel.offset))
    return q


def _weigh(body: Body, integers: Integers, q: list[Term]) -> tuple[list[Term], Term]:
    z = [body.let(f"z{i}", dot(q, row) >> integers.L_shift) for i, row in enumerate(integers.L)]
    return z, body.let("g", total(zi.squared() for zi in z))


def _look_up(body: Body, integers: Integers, q: list[Term]) -> Term:
    """`|R q >> shift|²` for the table at index i. It leaves the loop, and so wakes, if a square is too wide."""
    n, tables = len(q), [integers.table_rows(table) for table in integers.tables]
    widest = math.isqrt((SMALL_INT - max(-integers.sleep_floor, 0)) // n)
    body.add(f"k = {body.entry(0)}")
    position, squares = 1, []
    for i in range(n):
        # The largest sum of magnitudes over all tables bounds every partial sum.
        size = max(sum(abs(entry) * qj.high for entry, qj in zip(R[i], q, strict=True)) for R in tables)
        products = " + ".join(f"{body.entry(position + j)} * {qj}" for j, qj in enumerate(q[i:]))
        body.add(f"d{i} = ({Term(products, -size, size)}) >> k", f"if d{i} > {widest} or d{i} < {-widest}: break")
        squares.append(Term(f"d{i}", -widest, widest).squared())
        position += n - i
    return total(squares)


def _at_least_zero(body: Body, value: Term) -> Term:
    """η after a transmission. The true ρ is not negative then, though its integer bound may be."""
    eta = body.let("e", value)
    if eta.low < 0:
        body.add("if e < 0: e = 0")
    return eta


def _store_eta(body: Body, integers: Integers, eta: Term) -> None:
    body.add(f"s[{ETA}] = {eta} if {eta} < {integers.eta_max} else {integers.eta_max}")


def _transmit(body: Body, integers: Integers, q: list[Term]) -> None:
    for j, (row, shift, channel) in enumerate(zip(integers.K, integers.K_shifts, integers.inputs, strict=True)):
        body.let("r", dot(q, row) + (1 << shift >> 1) >> shift)
        body.add(f"if r > {channel.limit}: r = {channel.limit}", f"elif r < {-channel.limit}: r = {-channel.limit}")
        body.add(f"u[{j}] = {Term('r', -channel.limit, channel.limit) + term(channel.offset)}")
    body.add(f"s[{FORCE}] = 0", f"if f == 2 and s[{CLAMPED}] < {SMALL_INT}: s[{CLAMPED}] += 1", "return 1")
