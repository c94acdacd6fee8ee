"""Runs on the unix port. Times the main.py of each folder that is named, in turns, and prints JSON."""

import json
import sys
from array import array

import quick_board as board

ROUNDS = 40
STEPS = 400


def run(folder: str, steps: int) -> "tuple[float, int, dict]":
    """µs for each step, the bytes allocated from the start, and the program's globals."""
    for name in [name for name in sys.modules if name.startswith("ql_")]:
        del sys.modules[name]
    sys.path[0] = folder
    board.steps, board.state[:] = steps, array("i", [0] * len(board.state))
    scope = {}
    with open(folder + "/main.py") as file:
        program = compile(file.read(), "main.py", "exec")
    try:  # noqa: SIM105, since MicroPython has no contextlib
        exec(program, scope)
    except board.Finished:
        pass
    return board.ticks_diff(board.ended, board.began) / steps, board.allocated, scope


def main() -> None:
    sys.modules["time"] = sys.modules["machine"] = board
    recordings, results = {}, {}
    for folder in sys.argv[1:]:
        board.recording = recordings[folder] = array("i", [0] * 3 * STEPS)
        board.motor = [0.0, 0.0, 0]
        loop = run(folder, STEPS)[2].get("loop")
        assert abs(board.motor[0]) < 0.1 and not (loop and loop.overruns), "it did not hold the motor"
        results[folder] = {"us": 1e9, "sent": loop.transmissions / STEPS if loop else 1}
    board.motor = None
    for _ in range(ROUNDS):
        for folder, result in results.items():
            board.recording = recordings[folder]
            result["us"] = min(result["us"], run(folder, STEPS)[0])
    for folder, result in results.items():  # what a longer run adds, since the running functions' frames are counted
        board.recording = recordings[folder]
        result["allocated"] = (run(folder, STEPS)[1] - run(folder, STEPS // 2)[1]) / (STEPS // 2)
    print(json.dumps(results))


main()
