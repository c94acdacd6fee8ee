"""A schedule that does not drift, and survives the wrap of the tick counter."""

from time import sleep_us, ticks_add, ticks_diff, ticks_us


class Clock:
    """Deadlines are whole steps from the moment of construction, however long the work between them takes."""

    def __init__(self, step_us: int) -> None:
        self.step_us = step_us
        self.deadline = ticks_us()
        self.overruns = 0

    def wait(self, steps: int) -> int:
        """Sleeps until `steps` after the last deadline. Returns by how many µs it had passed already, or 0."""
        left = 0
        for _ in range(steps):  # one at a time, since a long sleep can exceed half the ticks' period
            self.deadline = ticks_add(self.deadline, self.step_us)
            left = ticks_diff(self.deadline, ticks_us())
            if left > 0:
                sleep_us(left)
        if left >= 0:
            return 0
        self.overruns += 1
        return -left
