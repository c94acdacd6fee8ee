"""MicroPython's raw REPL: runs code on a board, whatever that was doing."""

import ast
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from firmware.ql_frame import Frame
from firmware.ql_messages import QUIT
from host_bridge.errors import BridgeError
from host_bridge.serial_line import SerialLine

RAW, FRIENDLY, INTERRUPT, END = b"\x01", b"\x02", b"\x03", b"\x04"
BANNER = b"raw REPL; CTRL-B to exit\r\n>"
CONNECT_S = 5.0  # to reach the prompt, which includes a reset
PATIENCE_S = 7.0  # for each answer after that
BURST = 60  # the most bytes sent without flow control; a micro:bit keeps 63
# Ends a server that a killed host left with Ctrl-C off. None of its bytes runs anything at a REPL.
QUIT_FRAME = next(
    frame
    for frame in (bytes(Frame(0).seal(QUIT, sequence << 8)) for sequence in range(32, 64))
    if min(frame[-2:]) >= 32
)
HAS_WATCHDOG = "bool(getattr(sys.modules.get('ql_clock'),'watchdog',0))"
FORGET_MODULES = "[sys.modules.pop(n) for n in list(sys.modules) if n[:3]=='ql_']"


class BoardError(BridgeError):
    """Code raised an exception on the board, which still answers."""

    def __init__(self, traceback: str) -> None:
        self.last_line = traceback.strip().rpartition("\n")[2]
        self.traceback = traceback
        super().__init__(f"The board raised {self.last_line}")


class Repl:
    def __init__(self, line: SerialLine) -> None:
        self.line = line
        self.can_paste = False
        self.start_main = False  # whether leaving restarts the board's program
        self.patience = PATIENCE_S
        self._resets = True

    def enter(self) -> None:
        """Stops the board's program, and reaches a fresh raw REPL with no watchdog of Quietloop's running."""
        deadline, heard, gone, attempts = time.monotonic() + CONNECT_S, b"", False, 0
        self.patience = 1.0  # a reset at this stage only costs another attempt
        while time.monotonic() < deadline:
            try:
                if gone:
                    time.sleep(0.1)
                    self.line.reopen()
                gone = False
                heard = (heard + self._interrupt(quit_first=attempts > 0))[-40:]
                attempts += 1
                if self._handshake():
                    platform = self.value("sys.platform")
                    self._resets = platform not in ("linux", "darwin")
                    if platform == "microbit" or not self.value(HAS_WATCHDOG):
                        self.patience = PATIENCE_S
                        break
                    self.start("import machine;machine.reset()")
                    gone = True
            except (OSError, BridgeError):
                gone = True
        else:
            raise self._unreachable(gone, heard)
        self.reset()

    def _unreachable(self, gone: bool, heard: bytes) -> BridgeError:
        if gone:
            return BridgeError(f"{self.line.name} went away. Check the board's cable and power, and try again.")
        return BridgeError(
            f"{self.line.name} {f'sends {heard!r}, but no MicroPython prompt' if heard else 'is silent'}. "
            "Check that it is the board's port and that the board runs MicroPython, then press its reset button."
        )

    def reset(self) -> None:
        """Frees the heap and forgets imports. It runs boot.py, but not main.py."""
        if self._resets:
            self._write(END)
            self._expect(BANNER, self.patience)
        else:  # the unix port would exit
            self.run(f"globals().clear();import sys;{FORGET_MODULES}")

    def stop(self) -> None:
        """Ends a server that may have Ctrl-C off. It is brief, since the board may be gone."""
        self.patience = 0.2
        with suppress(OSError, BridgeError):
            for _ in range(3):
                heard = self._interrupt(quit_first=True)
                if self._handshake():
                    self.patience = PATIENCE_S
                    return
                if not heard:
                    return

    def leave(self) -> None:
        """Returns to the ordinary prompt."""
        with suppress(OSError, BridgeError):
            self.line.write(INTERRUPT + FRIENDLY + (END if self.start_main and self._resets else b""))
            self._until(b">>> ", 0.2)  # closing sooner can discard those bytes

    def run(self, code: str, timeout: float | None = None) -> str:
        """What the code prints, which must not hold the byte 4."""
        self.start(code)
        printed = self._expect(END, timeout or self.patience)
        if traceback := self._expect(END + b">", self.patience):
            raise BoardError(traceback.decode(errors="replace"))
        return printed.decode(errors="replace").replace("\r\n", "\n")

    def run_main(self, timeout: float) -> str:
        """What main.py prints after a soft reset. Importing it would leave it less stack."""
        self._write(FRIENDLY + END)
        self._expect(b"soft reboot\r\n", self.patience)
        banner, failure = b"MicroPython v", b"Traceback (most recent call last)"
        printed = self._until((banner, failure), timeout)
        if printed.endswith(failure):  # a micro:bit now scrolls the message until it is interrupted
            traceback = failure + self._expect(b"\n", self.patience)
            while (line := self._expect(b"\n", self.patience)).startswith(b" "):
                traceback += b"\n" + line
            self.enter()
            raise BoardError((traceback + b"\n" + line).decode(errors="replace"))
        if not printed.endswith(banner):
            raise self._silence()
        self.enter()
        return printed.removesuffix(banner).decode(errors="replace").replace("\r\n", "\n")

    def value(self, expression: str, timeout: float | None = None) -> Any:
        printed = self.run(f"print(repr({expression}))", timeout)
        try:
            return ast.literal_eval(printed.strip().rpartition("\n")[2])
        except (SyntaxError, ValueError):
            raise BridgeError(f"The board's answer is garbled: {printed[-40:]!r}. Check its cable.") from None

    def start(self, code: str) -> None:
        """Returns once the code is running. What it prints is then the line's to read."""
        data = code.encode()
        if len(data) > BURST and self.can_paste:
            return self._paste(data)
        if len(data) > BURST:
            self.run("_=b''")
            for literal in literals(data, BURST - 3):
                self.run(f"_+={literal}")
            data = b"exec(globals().pop('_'))"
        self._write(data + END)
        self._expect(b"OK", self.patience)

    def wait_for(self, mark: bytes) -> None:
        """Waits until the running code prints `mark`."""
        data = self._until((mark, END + b">"), self.patience)
        if data.endswith(END + b">"):
            raise BoardError(data[:-2].decode(errors="replace"))
        if not data.endswith(mark):
            raise self._silence()

    def _handshake(self) -> bool:
        self.line.write(RAW)
        if not self._until(BANNER, 0.4).endswith(BANNER):
            return False
        word = secrets.token_hex(3)  # earlier attempts may yet be answered
        self.line.write(f"import sys;print('{word}'*2)".encode() + END)
        reply = self._until((2 * word.encode(), b"MemoryError"), 1)
        if reply.endswith(b"MemoryError"):  # the stopped program still fills the heap
            self.line.write(END)
        if not reply.endswith(2 * word.encode()):
            return False
        self._expect(END + b">", 1)
        self.line.write(b"\x05A" + RAW)
        reply = self._until((b"R\x00", b"R\x01", BANNER), 1)
        self.can_paste = reply.endswith(b"R\x01")
        if self.can_paste:
            self.line.write(b"0" + END)
        if not reply.endswith(BANNER):
            self._expect(END + b">" if self.can_paste else b">", 1)
        return True

    def _paste(self, data: bytes) -> None:
        self._write(b"\x05A" + RAW)
        self._expect(b"R\x01", self.patience)
        room = window = int.from_bytes(self._next() + self._next(), "little")
        while data:
            if not room:
                if self._next() == END:  # the board has seen enough, and its error follows
                    return self._write(END)
                room = window
            piece, data = data[:room], data[room:]
            self._write(piece)
            room -= len(piece)
        self._write(END)
        self._expect(END, self.patience)

    def _write(self, data: bytes) -> None:
        with self._connected():
            self.line.write(data)

    def _next(self) -> bytes:
        if not (byte := self._until(b"", self.patience)):
            raise self._silence()
        return byte

    def _expect(self, end: bytes, timeout: float) -> bytes:
        data = self._until(end, timeout)
        if not data.endswith(end):
            raise self._silence()
        return data[: -len(end)]

    def _until(self, ends: bytes | tuple[bytes, ...], timeout: float) -> bytes:
        """Reads nothing past the end. After a timeout, returns what came."""
        data, deadline = bytearray(), time.monotonic() + timeout
        with self._connected():
            while not (data and data.endswith(ends)) and time.monotonic() < deadline:
                data += self.line.read(1)
        return bytes(data)

    def _interrupt(self, *, quit_first: bool) -> bytes:
        """Sends Ctrl-C, and reads until the line is quiet, though not for long."""
        self.line.timeout = 0.02
        self.line.write(QUIT_FRAME * 4 * quit_first + INTERRUPT)
        data, deadline = b"", time.monotonic() + 0.3
        while time.monotonic() < deadline and (more := self.line.read(256)):
            data += more
        return data

    def _silence(self) -> BridgeError:
        return BridgeError(
            f"The board on {self.line.name} stopped answering. If its main.py starts a watchdog, that may have "
            "reset it. Check its cable and power, and try again."
        )

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise BridgeError(
                f"{self.line.name} went away ({error}). Check the board's cable and power, and try again."
            ) from None


def literals(data: bytes, width: int) -> Iterator[str]:
    """Bytes literals of at most `width` characters that join up to `data`."""
    while data:
        size = width - 3
        while (excess := len(repr(data[:size])) - width) > 0:
            size -= -(-excess // 4)
        yield repr(data[:size])
        data = data[size:]


@contextmanager
def connect(name: str) -> Iterator[Repl]:
    """The raw REPL on that port. However the block ends, the board is left at its ordinary prompt."""
    line = SerialLine(name)
    repl = Repl(line)
    try:
        repl.enter()
        yield repl
    finally:
        repl.leave()
        line.close()
