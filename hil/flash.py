"""Puts a verified design on a board."""

import ast
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass

from designer.base.errors import InputError, RunError
from designer.base.files import PathLike, read_text
from designer.model.design import Design
from designer.trusted.export.calibration import board_warnings
from designer.trusted.export.folder import board_files
from designer.trusted.proof.verify import verify
from firmware.manifest import SCHEMES
from host_bridge import microbit_qemu
from host_bridge.errors import BridgeError
from host_bridge.installer import install
from host_bridge.raw_repl import connect
from host_bridge.serial_ports import find_port
from host_bridge.targets import check_target


@dataclass(frozen=True)
class FlashResult:
    """What `flash` installed on a board, and how it was tested there."""

    port: str
    board: str  # what the probe found
    form: str  # "source" or "mpy"
    viper: bool
    files: dict[str, int]  # the size of each of Quietloop's files on the board
    vectors: int  # how many test vectors the board replayed, all with the host's results
    notes: tuple[str, ...]


def flash(
    design: Design | PathLike,
    port: str | None = None,
    *,
    scheme: str | None = None,
    modules: Sequence[str] = (),
    main: PathLike | None = None,
    source: bool = False,
    start: bool = False,
) -> FlashResult:
    """Verifies the design, installs it and tests it on the board. Without `port`, uses the only board connected.

    `scheme` and `modules` limit what is installed. `main` is a file to install as main.py, and `start` runs main.py.
    `source` rules out .mpy files and viper.
    """
    if scheme not in (None, *SCHEMES):
        raise InputError(f"There is no scheme `{scheme}`. Use `ets` or `sts`.")
    certificate = verify(design)
    files = board_files(certificate)
    modules = [modules] if isinstance(modules, str) else modules
    known = sorted(name[:-3] for name in files if name.endswith(".py") and not name.endswith("_viper.py"))
    for module in modules:
        if module not in known:
            raise InputError(f"There is no module `{module}`. Choose from: {', '.join(known)}.")
    program = None if main is None else _read_program(main)
    if port is not None:
        try:
            check_target(port, (microbit_qemu.NAME,))
        except BridgeError as error:
            raise InputError(str(error)) from None
    try:
        port = port or find_port()
        board = microbit_qemu.emulated_microbit() if port == microbit_qemu.NAME else nullcontext(port)
        with board as name, connect(name) as repl:
            done = install(repl, files, modules, [scheme] if scheme else SCHEMES, source=source, main=program)
            repl.start_main = start
    except BridgeError as error:
        raise RunError(str(error)) from None
    return FlashResult(
        port=port,
        board=str(done.board),
        form=done.form.name,
        viper=done.form.viper,
        files={name: len(data) for name, data in done.form.files.items()},
        vectors=done.vectors,
        notes=(*done.notes, *board_warnings(certificate.design)),
    )


def _read_program(path: PathLike) -> bytes:
    text = read_text(path, "program")
    try:
        ast.parse(text)
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{path} is not valid Python: {error}. Correct it.") from None
    return text.encode()
