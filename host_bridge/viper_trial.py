"""Tries native code so that a crash, which some builds of MicroPython have with it, does no lasting harm.

During the trial the design has another name, so that no main.py can crash the board again.
"""

import hashlib
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from host_bridge.board_files import BoardFiles
from host_bridge.errors import BoardError, BridgeError

STAND_IN = "ql_trial.py"
RECORD = "ql_no_viper.txt"  # holds the build of MicroPython that crashed
NOTE = (
    "This board once stopped answering while it tried the viper kernels, so it gets slower ones. "
    f"To try them again, update its MicroPython or delete its {RECORD}."
)


def is_barred(disk: BoardFiles) -> bool:
    """Whether this build of MicroPython has crashed in a trial."""
    if STAND_IN in disk.names():
        if (sign := _sign_of_crash(disk.read(STAND_IN))).exists():
            disk.write(RECORD, _build(disk))
            with suppress(OSError):
                sign.unlink()
        disk.remove(STAND_IN)
    if RECORD not in disk.names():
        return False
    if not (barred := disk.read(RECORD) == _build(disk)):
        disk.remove(RECORD)
    return barred


@contextmanager
def standing_in(disk: BoardFiles, gate: bytes) -> Iterator[Callable[[], None]]:
    """Gives a reset after which the design can be imported. A crash that the board comes back from is a BoardError."""
    repl = disk.repl

    def reset() -> None:
        repl.reset()
        repl.run("import sys,ql_trial;sys.modules['ql_design']=ql_trial")

    with disk.holding({STAND_IN: gate}):
        try:
            yield reset
        except BoardError:
            raise
        except BridgeError:
            with suppress(OSError):
                _sign_of_crash(gate).open("x").close()
            try:
                repl.enter()
            except BridgeError:
                raise BridgeError(
                    "The board stopped answering when it ran the viper kernels, which crash some builds of "
                    "MicroPython. Switch it off and on, and flash again: it will then get slower kernels."
                ) from None
            is_barred(disk)
            raise BoardError("it crashed and restarted") from None


def _sign_of_crash(gate: bytes) -> Path:
    """A file on the host, since a board that hangs can record nothing, and a stand-in alone may be left by Ctrl-C."""
    return Path(tempfile.gettempdir(), f"quietloop-crash-{hashlib.sha256(gate).hexdigest()[:16]}")


def _build(disk: BoardFiles) -> bytes:
    return str(disk.repl.value("__import__('sys').version")).encode()
