"""The files in a board's top folder. It uses only what a micro:bit has too, and so never renames."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from host_bridge.errors import BoardError, BridgeError
from host_bridge.raw_repl import BURST, Repl, literals

MICROBIT_CHUNK = 126
SCRATCH = "ql_scratch.tmp"
NO_FILE_SYSTEM = (
    "The board has no file system mounted, so it cannot store files. Reset it. If that does not help, its file system "
    "is damaged: erase its flash, and install MicroPython again."
)


class BoardFiles:
    def __init__(self, repl: Repl) -> None:
        self.repl = repl

    def names(self) -> list[str]:
        return sorted(self.repl.value("__import__('os').listdir()"))

    def read(self, name: str) -> bytes:
        self.repl.run(f"f=open({name!r},'rb')")
        data, size = b"", 1024 if self.repl.can_paste else 256
        while chunk := self.repl.value(f"f.read({size})"):
            data += chunk
        self.repl.run("f.close()")
        return data

    def write(self, name: str, data: bytes) -> None:
        """Writes a file and reads it back. A cut leaves some first part of it."""
        self.remove(name)  # a micro:bit loses the space of a file that is overwritten
        self.repl.run(f"f=open({name!r},'wb');w=f.write")
        try:
            for literal in literals(data, 512 if self.repl.can_paste else BURST - 3):
                self.repl.run(f"w({literal})")
            self.repl.run("f.close()")
        except BoardError:
            with suppress(BoardError):
                self.repl.run("f.close()")
            raise
        self._sync()
        if self.read(name) != data:
            raise BoardError(f"OSError: {name} reads back changed")

    def remove(self, name: str) -> None:
        if name in self.names():
            self.repl.run(f"import os;os.remove({name!r})")
            self._sync()

    @contextmanager
    def holding(self, files: dict[str, bytes]) -> Iterator[None]:
        """The files are on the board for the block, and are removed however it ends."""
        written = []
        try:
            for name, data in files.items():
                written.append(name)
                self.write(name, data)
            yield
        finally:
            with suppress(BridgeError):
                for name in written:
                    self.remove(name)

    def check_room(self, added: dict[str, bytes], removed: dict[str, bytes]) -> None:
        """Raises unless the first files fit once the second are gone. It changes no file."""
        if not added:
            return
        if self.repl.value("hasattr(__import__('os'),'statvfs')"):
            status = self.repl.value("__import__('os').statvfs(__import__('os').getcwd())")
            block, free = status[0], status[0] * status[4]
            if not block:
                raise BridgeError(NO_FILE_SYSTEM)
            need = (_blocks(added, block) - _blocks(removed, block) + 2) * block
            if need > free:
                raise BridgeError(_no_room(f"{need} more bytes, and {free} are free"))
        elif (chunks := _blocks(added, MICROBIT_CHUNK) - _blocks(removed, MICROBIT_CHUNK)) > 0:
            try:  # a micro:bit does not say what is free
                self.remove(SCRATCH)
                self.repl.run(f"f=open({SCRATCH!r},'wb')")
                self.repl.run(f"for i in range({chunks}):f.write(b'-'*{MICROBIT_CHUNK})")
                self.repl.run("f.close()")
            except BoardError:
                raise BridgeError(_no_room(f"{chunks * MICROBIT_CHUNK} more bytes, which are not free")) from None
            finally:
                self.remove(SCRATCH)

    def _sync(self) -> None:
        """A pyboard caches writes, and could otherwise store them out of order."""
        self.repl.run("import os;hasattr(os,'sync')and os.sync()")


def _blocks(files: dict[str, bytes], size: int) -> int:
    return sum((len(name) + 2 + len(data)) // size + 1 for name, data in files.items())


def _no_room(need: str) -> str:
    return (
        f"The firmware does not fit the board's flash: it needs {need}. Nothing was changed. "
        "Delete files from the board, or install less with `--scheme` and `--module`."
    )
