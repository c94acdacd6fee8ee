"""A pole on a cart, with friction that the linear design does not know of."""

import math
from collections.abc import Sequence

CART_KG = 0.5
BOB_KG = 0.2
POLE_M = 0.4
GRAVITY = 9.81
FRICTION = 0.05  # N for each m/s


def derivative(t: float, x: Sequence[float], u: Sequence[float]) -> list[float]:
    """x is the cart's position and speed, then the pole's angle from upright and its rate. u is the force."""
    _, speed, angle, rate = x
    sin, cos = math.sin(angle), math.cos(angle)
    force = u[0] - FRICTION * speed + BOB_KG * sin * (POLE_M * rate**2 - GRAVITY * cos)
    acceleration = force / (CART_KG + BOB_KG * sin**2)
    return [speed, acceleration, rate, (GRAVITY * sin - acceleration * cos) / POLE_M]
