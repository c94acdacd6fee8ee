"""Opens a target by name."""

import difflib
import importlib.util
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from host_bridge import microbit_qemu
from host_bridge.errors import BridgeError
from host_bridge.in_process import InProcessPort
from host_bridge.installer import install_untried
from host_bridge.port import Port
from host_bridge.raw_repl import connect
from host_bridge.serial_target import open_serial, serve
from host_bridge.unix_port import micropython_command, open_unix_port

NAMED_TARGETS = ("host", "micropython", microbit_qemu.NAME)


def default_target() -> str:
    return "micropython" if micropython_command() else "host"


def check_target(target: str, names: tuple[str, ...] = NAMED_TARGETS) -> None:
    """Raises for a word that is none of `names` and cannot be a port."""
    kind = re.match(r"(\w+)://", target)
    if kind and not importlib.util.find_spec(f"serial.urlhandler.protocol_{kind[1].lower()}"):
        raise BridgeError(f"pyserial knows no URL like `{target}`. Use socket:// or rfc2217://.")
    if target in names or re.search(r"[/\\:]|^COM\d+$", target, re.IGNORECASE) or os.path.islink(target):
        return
    near = difflib.get_close_matches(target.lower(), names, 1, 0.4 if "qemu" in target.lower() else 0.6)
    near += [f"/dev/{target}"] * target.startswith(("tty", "cu."))
    raise BridgeError(
        f"There is no target `{target}`. {f'Did you mean `{near[-1]}`? ' if near else ''}"
        f"Use {''.join(f'`{name}`, ' for name in names)}a serial port like /dev/ttyACM0 or COM3, or a pyserial URL."
    )


@contextmanager
def open_target(target: str, files: Mapping[str, str], module: str = "ql_hil") -> Iterator[Port]:
    """A port on which that firmware module is serving. Leaving the block stops whatever was started."""
    check_target(target)
    if target == "host":
        yield InProcessPort(files, module)
    elif target == "micropython":
        with open_unix_port(files, f"import {module}; {module}.main()") as port:
            yield port
    elif target == microbit_qemu.NAME:
        with microbit_qemu.emulated_microbit() as url, connect(url) as repl:
            install_untried(repl, files, module)
            with serve(repl, module) as console:
                yield console
    else:
        with open_serial(target, files, module) as console:
            yield console
