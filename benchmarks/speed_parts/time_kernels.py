"""Runs on the unix port, beside an export and `case.py`. Prints its measurements as JSON.

MicroPython's allocator slows down as garbage piles up, by a factor that depends on the heap's size. So the float code
is timed at its best: a few samples at a time, each time on a freshly collected heap.
"""

import gc
import json
from array import array
from time import ticks_diff, ticks_us

import ql_design as design
from case import ETA_MAX, LAW, LONGEST_SLEEP, REST
from float_trigger import FloatTrigger
from ql_trigger import Trigger

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

ROUNDS = 4


def steps(trigger: Trigger, samples: list) -> None:
    for x in samples:
        trigger.x = x
        trigger.step()


def no_steps(trigger: Trigger, samples: list) -> None:
    for x in samples:
        trigger.x = x


def calls(trigger: Trigger, samples: list) -> None:
    kernel, u, s = trigger.kernel, trigger.u, trigger.state
    for x in samples:
        kernel(x, u, s)


def no_calls(trigger: Trigger, samples: list) -> None:
    for _ in samples:
        pass


def at_rest(viper: bool) -> Trigger:
    """A self-trigger that walks all its tables at every sample."""
    trigger = Trigger("sts", viper)
    trigger.x = array("i", REST)
    trigger.state[0] = ETA_MAX
    trigger.step()
    assert trigger.wait() == LONGEST_SLEEP and trigger.viper == viper
    return trigger


def bursts(name: str, size: int) -> "Iterator[list]":
    """The samples, `size` at a time."""
    if name.startswith("sts"):
        yield [array("i", REST)] * size
        return
    with open("readings.bin", "rb") as file:
        while data := file.read(4 * design.N * size):
            rows = [array("i", data[i : i + 4 * design.N]) for i in range(0, len(data), 4 * design.N)]
            if name == "float":
                rows = [[(x[i] - REST[i]) / design.X_SCALE[i] for i in range(design.N)] for x in rows]
            yield rows


def measure(name: str, trigger: Trigger, size: int, loop: "Callable", best: dict) -> int:
    """Keeps the least time of each burst. Returns the number of samples."""
    count = 0
    for samples in bursts(name, size):
        gc.collect()
        start = ticks_us()
        loop(trigger, samples)
        spent = ticks_diff(ticks_us(), start)
        best[count] = min(spent, best.get(count, spent))
        count += size
    return count


def garbage_and_sends(name: str, trigger: Trigger, size: int) -> "tuple[int, int]":
    allocated = sent = 0
    for samples in bursts(name, size):
        gc.collect()
        before = gc.mem_alloc()
        for x in samples:
            trigger.x = x
            sent += trigger.step()
        allocated += gc.mem_alloc() - before
    return allocated, sent


def main() -> None:
    jobs = {
        "float": (lambda: FloatTrigger(LAW), 10, steps, no_steps),
        "bytecode": (lambda: Trigger("ets", False), 100, steps, no_steps),
        "viper": (Trigger, 500, steps, no_steps),
        "viper kernel": (Trigger, 500, calls, no_calls),
        "sts bytecode": (lambda: at_rest(False), 10, steps, no_steps),
        "sts viper": (lambda: at_rest(True), 100, steps, no_steps),
    }
    assert Trigger().viper
    best, result = {name: ({}, {}) for name in jobs}, {"busy": {}, "idle": {}, "allocated": {}, "sent": {}}
    for _ in range(ROUNDS):  # interleaved, so that other work on the machine matters little
        for name, (make, size, work, idle) in jobs.items():
            busy, empty = best[name]
            count = measure(name, make(), size, work, busy)
            measure(name, make(), size, idle, empty)
            result["busy"][name], result["idle"][name] = sum(busy.values()) / count, sum(empty.values()) / count
    for name, (make, size, _, _) in jobs.items():
        count = len(best[name][0]) * size
        allocated, sent = garbage_and_sends(name, make(), size)
        result["allocated"][name], result["sent"][name] = allocated / count, sent / count
    print(json.dumps(result))


main()
