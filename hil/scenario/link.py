"""A scenario's `[link]` table: the link between two nodes, and their settings."""

from dataclasses import dataclass, fields

from designer.base.document import Section
from designer.base.errors import InputError
from designer.base.limits import MAX_STEPS
from designer.model.design import Design
from designer.model.wire import Wire

SLOWEST = 1000  # steps that a frame may take
TIMEOUT_S = (0.006, 86400)  # what the actuator node accepts


@dataclass(frozen=True)
class Link:
    lose: float = 0.0  # the chance for each frame to the actuator
    lose_back: float = 0.0
    latency: float = 0.0  # steps that every frame takes, either way
    jitter: float = 0.0  # the most steps that are added to that, at random
    drift_ppm: int = 0  # by how much the actuator's clock is the faster
    timeout_steps: int = 0  # as the nodes take them: 0 is their default
    resend_us: int = 0
    limit_ms: int = 0
    restart_sensor: tuple[int, ...] = ()  # at these steps
    restart_actuator: tuple[int, ...] = ()


def read_link(document: Section, design: Design, steps: int | None) -> Link:
    """`steps` is None where a run is cut short on purpose."""
    table = document.table("link", [field.name for field in fields(Link)])
    for other in ("wire", "updates"):
        if other in document:
            raise InputError(f"Two nodes have no [{other}], since their own link carries everything. Use [link].")

    def number(key: str, high: float, default: float = 0.0) -> float:
        return table.number(key, 0, high) if key in table else default

    def whole(key: str, low: int, high: int) -> int:
        return table.integer(key, low, high) if key in table else 0

    def when(key: str) -> tuple[int, ...]:
        return tuple(table.integers(key, (None,), 1, (steps or MAX_STEPS) - 1)) if key in table else ()

    link = Link(
        lose=number("lose", 1),
        lose_back=number("lose_back", 1, number("lose", 1)),
        latency=number("latency", SLOWEST),
        jitter=number("jitter", SLOWEST),
        drift_ppm=whole("drift_ppm", -20_000, 20_000),
        timeout_steps=whole("timeout_steps", 6, 65535),
        resend_us=whole("resend_us", 100, 60_000_000),
        limit_ms=whole("limit_ms", 1, 86_400_000),
        restart_sensor=when("restart_sensor"),
        restart_actuator=when("restart_actuator"),
    )
    timeout = Wire.of(design, link.timeout_steps).timeout
    if not TIMEOUT_S[0] <= timeout * design.dt * (1 + 1e-9) <= TIMEOUT_S[1]:
        raise InputError(f"A timeout of {timeout} steps is not from 6 ms to a day. Change `link.timeout_steps`.")
    return link
