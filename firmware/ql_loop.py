"""The stand-alone control loop."""

from array import array
from time import sleep_ms

import ql_design as design

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable


class Loop:
    """`read(x)` fills an int array with the readings, and `write(u)` applies one. Both hold absolute counts."""

    def __init__(
        self,
        read: "Callable[[array], None]",
        write: "Callable[[array], None]",
        scheme: str = "ets",
        watchdog_ms: int = 0,
        grace_ms: int = 3000,
        sleep: "Callable[[int], None]" = sleep_ms,
        limit_ms: int = 0,
    ) -> None:
        self.safe = array("i", design.U_SAFE)
        write(self.safe)  # first, in case the kernel fails to load
        __import__("ql_" + scheme)  # compiling it takes the most heap, so it goes before the others
        from ql_clock import Clock
        from ql_trigger import Trigger

        self.read, self.write, self.grace_ms = read, write, grace_ms
        self.trigger = Trigger(scheme)
        self.clock = Clock(design.STEP_US, watchdog_ms, sleep)
        self.limit = limit_ms and __import__("ql_limit").Limit(limit_ms)
        self.samples = self.transmissions = self.overruns = 0
        self.reason = ""

    def stop(self) -> None:
        """Makes `run` return. Callbacks and interrupt handlers may call it."""
        self.clock.running = False

    def run(self, steps: int = 0) -> None:
        """Controls for that many steps, or until stopped. However it ends, the actuator gets the safe input."""
        read, write, trigger, clock, endless = self.read, self.write, self.trigger, self.clock, not steps
        limit, wait = self.limit, 0
        try:
            if self.samples:
                raise ValueError("a Loop runs once")
            sleep_ms(self.grace_ms)  # Ctrl-C works here, whatever the watchdog or `sleep` does later
            clock.start()
            if design.LAGS and clock.running:
                write(trigger.u)  # the history takes this input to be the one applied
            while clock.running and (endless or steps > 0):
                read(trigger.x)
                if limit and limit.check(trigger.x, trigger.u, wait):
                    self.reason = limit.reasons[limit.cause]
                    break
                if trigger.step():
                    write(trigger.u)
                    self.transmissions = self.transmissions % 0x3FFFFFFF + 1
                self.samples = self.samples % 0x3FFFFFFF + 1
                wait = trigger.wait() if endless else min(trigger.wait(), steps)
                late = clock.wait(wait)
                if late:
                    self.overruns = self.overruns % 0x3FFFFFFF + 1
                    wait += clock.skip(late)
                    trigger.force()
                if not endless:
                    steps -= wait
        finally:
            for _ in range(3):  # tools send Ctrl-C more than once
                try:
                    write(self.safe)
                    break
                except KeyboardInterrupt:
                    pass
        if limit and self.reason:
            limit.latch(clock)
