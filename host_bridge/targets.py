"""Opens a target by name."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from host_bridge.errors import BridgeError
from host_bridge.in_process import InProcessPort
from host_bridge.port import Port
from host_bridge.unix_port import micropython_command, open_unix_port


def default_target() -> str:
    return "micropython" if micropython_command() else "host"


@contextmanager
def open_target(target: str, files: Mapping[str, str], module: str = "ql_hil") -> Iterator[Port]:
    """A port on which that firmware module is serving. Leaving the block stops whatever was started."""
    if target == "host":
        yield InProcessPort(files, module)
    elif target == "micropython":
        with open_unix_port(files, f"import {module}; {module}.main()") as port:
            yield port
    else:
        raise BridgeError(f"There is no target `{target}`. Use `host` or `micropython`.")
