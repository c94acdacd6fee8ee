"""What a board is, and what it can load."""

from dataclasses import dataclass

from host_bridge.errors import BoardError
from host_bridge.raw_repl import Repl

# In the order of their numbers in `sys.implementation._mpy`, from 1.
ARCHITECTURES = "x86 x64 armv6 armv6m armv7m armv7em armv7emsp armv7emdp xtensa xtensawin rv32imc rv64imc"


@dataclass(frozen=True)
class Board:
    platform: str
    version: str
    heap: int  # bytes free after a soft reset
    viper: bool  # whether it compiles viper itself
    mpy: tuple[int, int] | None  # the version and sub-version of the .mpy files that it loads
    architecture: str | None  # of the native code that it loads, as mpy-cross names it
    machine: str = ""  # such as "Raspberry Pi Pico with RP2040"

    @property
    def release(self) -> tuple[int, ...]:
        return tuple(map(int, self.version.split(".")))

    def __str__(self) -> str:
        mpy = f".mpy {self.mpy[0]}.{self.mpy[1]}" if self.mpy else "no .mpy"
        return (
            f"{self.platform}, MicroPython {self.version}, {self.heap} bytes of heap, "
            f"{mpy}{f' for {self.architecture}' if self.architecture else ''}, {'viper' if self.viper else 'no viper'}"
        )


def probe(repl: Repl) -> Board:
    repl.run("import gc,sys;gc.collect()")
    heap = repl.value("gc.mem_free()")
    mpy = repl.value("getattr(sys.implementation,'_mpy',0)")
    architecture = dict(enumerate(ARCHITECTURES.split(), 1)).get(mpy >> 10 & 15)
    return Board(
        platform=repl.value("sys.platform"),
        version=".".join(map(str, repl.value("tuple(sys.implementation.version)[:3]"))),
        heap=heap,
        viper=bool(architecture) or _compiles_viper(repl),
        mpy=(mpy & 255, mpy >> 8 & 3) if mpy else None,
        architecture=architecture,
        machine=repl.value("getattr(sys.implementation,'_machine','')"),
    )


def _compiles_viper(repl: Repl) -> bool:
    """Asked only of a board that names no architecture, since on some others the attempt is a crash."""
    try:
        repl.run("@micropython.viper\ndef f():pass")
    except BoardError:
        return False
    return True
