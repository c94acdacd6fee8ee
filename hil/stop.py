"""Stops whatever a board is running, and leaves its actuators safe."""

from dataclasses import dataclass

from designer.base.console import printable
from designer.base.errors import RunError
from hil.base.interrupts import terminate_as_interrupt
from hil.base.ports import check_port
from host_bridge.actuators import FULL_DUTY
from host_bridge.errors import BridgeError
from host_bridge.pin_trial import can_open_pins, write_safe
from host_bridge.raw_repl import connect
from host_bridge.serial_ports import find_port


@dataclass(frozen=True)
class StopResult:
    """The state in which `stop` left a board."""

    port: str
    duties: dict[int | str, float]  # of each output that is now at the safe input, from 0 to 1
    functions: bool  # whether the user's functions in `[board]` were given the safe input
    reason: str | None  # why the loop had stopped itself, if it had
    hard_reset: bool  # whether that took a hard reset, which leaves all other pins as at power-up

    @printable
    def __str__(self) -> str:
        lines = [f"{self.port}: stopped. A reset or a power cut starts its main.py again."]
        if self.reason:
            lines.append(f"The loop had stopped itself: {self.reason}")
        if self.duties:
            pins = ", ".join(f"pin {pin} at {100 * duty:.3g}%" for pin, duty in self.duties.items())
            lines.append(f"The actuators are at their safe input: {pins}.")
        if self.functions:
            lines.append("Your functions in [board] were given the safe input.")
        elif not self.duties:
            lines.append(
                "No output pins are known on this board. A `Loop` writes the safe input as it ends; "
                "if your own code drives the actuator, check the rig."
            )
        if self.hard_reset:
            lines.append("The board was reset, so no watchdog runs and no other pin is driven.")
        return "\n".join(lines)


def stop(port: str | None = None) -> StopResult:
    """Stops the board's program, even past a watchdog. Without `port`, uses the only board connected."""
    check_port(port)
    try:
        port = port or find_port()
        with terminate_as_interrupt(), connect(port) as repl:
            actuators = repl.actuators
            if not actuators.pins and can_open_pins(repl):
                repl.reset(actuators.of_design())
            own = write_safe(repl)
    except BridgeError as error:
        raise RunError(f"{error} The actuator may still be driven: cut its power.") from None
    if actuators.failure:
        raise RunError(
            f"The program is stopped, but the board refuses the pins of its design ({actuators.failure.last_line}), "
            "so they are undriven. Check the rig, and flash a design with the right [board]."
        )
    duties = {pin.pin: pin.duty / FULL_DUTY for pin in actuators.pins}
    return StopResult(port, duties, own, repl.stop_reason, repl.was_hard_reset)
