"""Checks the port that a user named."""

from designer.base.errors import InputError
from host_bridge.errors import BridgeError
from host_bridge.targets import check_target


def check_port(port: str | None, names: tuple[str, ...] = ()) -> None:
    """Raises `InputError` for a word that is none of `names` and cannot be a port. None is left to a search."""
    try:
        if port is not None:
            check_target(port, names)
    except BridgeError as error:
        raise InputError(str(error)) from None
