"""The targets `c` and `avr-sim`: the C export's responder, on the host and on a simulated ATmega328P."""

import subprocess
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from host_bridge import toolchains
from host_bridge.errors import BridgeError
from host_bridge.in_process import Pipe

C_TARGETS = ("c", "avr-sim")
READ_TIMEOUT_S = 0.25
SIMULATED_BAUD = 2_000_000  # the fastest that an Uno has, since the simulator spends most of its time on the wire


class ProgramPort:
    """A port whose other end is a program's standard streams."""

    def __init__(self, process: "subprocess.Popen[bytes]") -> None:
        assert process.stdin and process.stdout
        self._process, self._input, self._heard = process, process.stdin, Pipe()
        self.listener = threading.Thread(target=self._listen, args=(process.stdout,), daemon=True)
        self.listener.start()

    def write(self, data: bytes) -> int:
        return self._input.write(data)

    def read(self, size: int) -> bytes:
        data = self._heard.read(size, READ_TIMEOUT_S)
        if not data and self._process.poll() is not None:
            raise OSError(f"it ended with status {self._process.returncode}")
        return data

    def _listen(self, output: IO[bytes]) -> None:
        while data := output.read(4096):
            self._heard.write(data)


def check_tools(target: str) -> None:
    toolchains.host_compiler()
    if target == "avr-sim":
        toolchains.arduino_core()


@contextmanager
def open_c_target(target: str, files: Mapping[str, str], cycles: list[int]) -> Iterator[ProgramPort]:
    """Builds the responder in `files` and runs it. The simulator leaves the cycles of each step in `cycles`."""
    with tempfile.TemporaryDirectory(prefix="quietloop-") as name, tempfile.TemporaryFile() as said:
        folder = Path(name)
        for file, text in files.items():
            (folder / file).parent.mkdir(parents=True, exist_ok=True)
            (folder / file).write_text(text, encoding="utf-8")
        command = [toolchains.build_for_host(folder)] if target == "c" else _simulation(folder)
        pipe = subprocess.PIPE
        with subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=said, bufsize=0, start_new_session=True
        ) as process:
            port = ProgramPort(process)
            try:
                yield port
            finally:
                process.kill()
                port.listener.join()
                said.seek(0)
                with suppress(ValueError, IndexError):
                    cycles.extend(int(line.split()[0]) for line in said)


def _simulation(folder: Path) -> list[Path]:
    simulator = toolchains.build_simulator(folder)
    try:
        sketch = toolchains.build_sketch(folder, toolchains.RESPONDER, [*toolchains.TIMED, f"-DBAUD={SIMULATED_BAUD}"])
    except BridgeError as error:
        raise BridgeError(f"{error} An ATmega328P has 32 KB of flash: try a smaller `trigger.max_sleep`.") from None
    return [simulator, sketch]
