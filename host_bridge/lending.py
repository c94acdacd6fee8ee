"""Runs firmware on a board under names of its own, so that a controller there is neither used nor changed."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, nullcontext

from host_bridge import microbit_qemu
from host_bridge.actuators import LENT_PREFIX
from host_bridge.board_files import BoardFiles
from host_bridge.errors import BoardError, BoardMemoryError, BridgeError
from host_bridge.forms import as_source, design_constants
from host_bridge.installer import MARK
from host_bridge.probe import Board, probe
from host_bridge.raw_repl import connect
from host_bridge.serial_line import SerialLine
from host_bridge.serial_target import serve


@contextmanager
def lend(
    port: str,
    files: Mapping[str, str],
    module: str,
    verbatim: Collection[str] = (),
    check: Callable[[Board], object] = id,
) -> Iterator[SerialLine]:
    """The line on which `module.main()` is running. The `verbatim` files are renamed, and otherwise left as they are.

    The files are imported in their order. They are removed afterwards, or by the next call if the host was killed.
    `check` may refuse the board first. Firmware that drives a rig finds the pins of the board's own design released.
    """
    drives = design_constants(files).get("RIG") == "ql_collect_real"
    place = microbit_qemu.emulated_microbit() if port == microbit_qemu.NAME else nullcontext(port)
    with place as name, connect(name) as repl:
        disk, board = BoardFiles(repl), probe(repl)
        check(board)
        lent = {
            _rename(file): source.encode() if file in verbatim else as_source(_rename(file), _rename(source), board)
            for file, source in files.items()
        }
        _clear(disk, lent)
        disk.check_room(lent, {})
        try:
            with disk.holding(lent):
                repl.reset(() if drives else None)
                for file in lent:
                    repl.run(f"import {file.removesuffix('.py')}")
                with serve(repl, _rename(module), explain):
                    yield repl.line
        except BoardError as error:
            raise explain(error) from None


def explain(error: BoardError) -> BridgeError:
    """The error for lent firmware that raised."""
    if isinstance(error, BoardMemoryError):
        return BridgeError("The firmware does not fit the board's memory. Use a larger board.")
    said = "".join(filter(str.isprintable, error.last_line)) or "an exception"
    lines = re.findall(rf'{LENT_PREFIX}functions\.py", line (\d+)', error.traceback)
    where = f"line {lines[-1]} of the rig's functions" if lines else "the rig's pins or functions"
    return BridgeError(f"The firmware stopped with {said}. Check {where}.")


def _rename(text: str) -> str:
    return re.sub(r"\bql_", LENT_PREFIX, text)


def _clear(disk: BoardFiles, wanted: Collection[str]) -> None:
    """Removes what an earlier call left, even a file that was cut short."""
    for name in disk.names():
        if name.startswith(LENT_PREFIX) and name.endswith(".py"):
            start = disk.read(name)[: len(MARK)]
            if MARK.startswith(start):
                disk.remove(name)
            elif name in wanted:
                raise BridgeError(f"The board's {name} is not Quietloop's. Rename or remove it.")
