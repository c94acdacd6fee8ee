"""Starts a board's main.py, and sees whether it lives."""

from host_bridge.dialogue import as_text
from host_bridge.errors import BridgeError, board_error
from host_bridge.raw_repl import GREETING, Repl

TRACEBACK = b"Traceback (most recent call last)"
ESP32_BOOT = b"rst:0x"


def watch_main(repl: Repl, timeout: float) -> str | None:
    """What main.py printed if it ends in that time, or else None, and it runs on. Its exception raises `BoardError`."""
    repl.launch()
    prompt = GREETING if repl.resets else b"\n>>> "
    # A micro:bit scrolls the message, and gives no prompt until it is interrupted.
    ends = (prompt, ESP32_BOOT, TRACEBACK) if repl.platform == "microbit" else (prompt, ESP32_BOOT)
    try:
        printed = repl.until(ends, timeout)
    except BridgeError:
        printed = ESP32_BOOT  # a board with native USB shows a restart by going away
    if not printed.endswith(ends):
        return None
    if printed.endswith(TRACEBACK):
        printed += repl.expect(b"\n") + b"\n"
        while (line := repl.expect(b"\n")).startswith(b" "):
            printed += line + b"\n"
        printed += line
    elif printed.endswith(prompt):
        printed = printed.rpartition(b"MicroPython " if repl.resets else b">>> ")[0]
    repl.enter()
    if printed.endswith(ESP32_BOOT):
        raise BridgeError(
            "The board restarted while main.py ran. Check that nothing holds the loop up for longer than its "
            "watchdog allows, and that the actuator does not pull the board's supply down."
        )
    if TRACEBACK in printed:
        raise board_error(as_text(printed[printed.rindex(TRACEBACK) :]).rstrip())
    return as_text(printed)
