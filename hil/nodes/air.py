"""Simulated time, and a seeded link that loses and delays frames. It runs on MicroPython and on the host alike."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

TICKS = 1 << 30  # a board's counters wrap here
CHANCES = 1 << 31


class Chance:
    """A generator that gives the same numbers on every interpreter: xorshift32, and then a multiplication."""

    def __init__(self, seed: int) -> None:
        self.state = seed or 1

    def below(self, limit: int) -> int:
        x = self.state
        x ^= x << 13 & 0xFFFFFFFF
        x ^= x >> 17
        x ^= x << 5 & 0xFFFFFFFF
        self.state = x
        return (x * 0x2545F491 >> 16 & 0x7FFFFFFF) * limit >> 31


class Time:
    """Stands in for the firmware's `time`. `us` is the plant's time, and the ticks are those of the running node."""

    def __init__(self) -> None:
        self.us = 0
        self.started = self.ppm = 0  # the running node's clock
        self.sleep_us: Callable[[int], None] = lambda us: None
        self.sleep_ms: Callable[[int], None] = lambda ms: None

    def own_us(self) -> int:
        return self.started + self.us + self.us * self.ppm // 1000000

    def ticks_us(self) -> int:
        return self.own_us() % TICKS

    def ticks_ms(self) -> int:
        return self.own_us() // 1000 % TICKS

    def ticks_add(self, ticks: int, delta: int) -> int:
        return (ticks + delta) % TICKS

    def ticks_diff(self, later: int, earlier: int) -> int:
        return (later - earlier + TICKS // 2) % TICKS - TICKS // 2


class End:
    """One node's UART. Frames arrive whole, and may overtake each other as datagrams do."""

    def __init__(self, write: "Callable[[bytes], None]") -> None:
        self.inbox = b""
        self.write = write

    def any(self) -> int:
        return len(self.inbox)

    def readinto(self, buffer: memoryview) -> int:
        count = len(buffer)
        buffer[:] = self.inbox[:count]
        self.inbox = self.inbox[count:]
        return count


class Air:
    """`lose` has a chance for each direction, out of `CHANCES`. Times are in µs."""

    def __init__(self, time: Time, seed: int, lose: "list[int]", latency: int, jitter: int) -> None:
        self.time, self.chance, self.lose, self.latency, self.jitter = time, Chance(seed), lose, latency, jitter
        self.cut = False
        self.lost = 0
        # When each frame arrives, its place in the order of sending, its direction, its bytes and its label.
        self.flights: list[tuple[int, int, int, bytes, int]] = []
        self.sent = 0

    def send(self, direction: int, frame: bytes, label: int) -> None:
        self.sent += 1
        if self.chance.below(CHANCES) < self.lose[direction] or self.cut:
            self.lost += 1
            return
        arrival = self.time.us + self.latency + self.jitter * self.chance.below(65536) // 65536
        self.flights.append((arrival, self.sent, direction, bytes(frame), label))
        self.flights.sort()
