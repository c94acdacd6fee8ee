"""The host's end of an experiment's frames."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from firmware import ql_collect_frames as frames
from host_bridge.errors import BridgeError, board_error
from host_bridge.frames import Decoder, Message, encode
from host_bridge.lending import explain
from host_bridge.port import Port
from host_bridge.raw_repl import END, QUIT_FRAME

PATIENCE_S = 10.0
ALIVE_S = 0.1
RESEND_S = 1.0
FAREWELL_S = 1.0
PROMPT = END + b">"  # follows the traceback of a program that has ended


class CollectSession:
    """Both ways to run yield the board's rows, late ones included, and then leave its last frame in `ending`."""

    def __init__(self, port: Port, plan_hash: int, signals: int) -> None:
        self._port, self._hash, self._words = port, plan_hash, 1 + signals
        self._decoder = Decoder(self._words)
        self._heard = time.monotonic()
        self._running = True
        self.ending: Message | None = None

    def lockstep(self, readings: Callable[[], Sequence[int]]) -> Iterator[Message]:
        """For a simulated rig. `readings` is called once for each row."""
        sequence = 0
        while not self.ending:
            request, asked = encode(frames.READINGS, self._hash, sequence, readings()), -RESEND_S
            rows: list[Message] = []
            while not rows and not self.ending:
                if time.monotonic() - asked > RESEND_S:
                    asked = time.monotonic()
                    self._write(request)
                rows = [row for row in self._receive(PATIENCE_S) if row.sequence == sequence]
            yield from rows[:1]
            sequence = (sequence + 1) & 0xFFFF

    def stream(self, dt: float, window: int) -> Iterator[Message]:
        """For a real rig, whose board sends `window` rows for each sign of life."""
        told, rows = -ALIVE_S, 0
        while not self.ending:
            if time.monotonic() - told > ALIVE_S or 4 * rows > window:
                told, rows = time.monotonic(), 0
                self._write(encode(frames.ALIVE, self._hash, 0, []))
            for row in self._receive(PATIENCE_S + dt):
                rows += 1
                yield row

    def stop(self) -> Iterator[Message]:
        """Ends the board's program, and yields the rows that were still on their way."""
        deadline = time.monotonic() + FAREWELL_S
        with suppress(BridgeError):
            if self._running:
                self._write(QUIT_FRAME)
            while not self.ending and self._running and time.monotonic() < deadline:
                yield from self._receive(PATIENCE_S)

    def failure(self) -> BridgeError:
        """The error for a program that raised. Call `stop` first."""
        deadline = time.monotonic() + FAREWELL_S
        with suppress(BridgeError):
            while PROMPT not in self._decoder.noise and time.monotonic() < deadline:
                self._decoder.feed(self._read())
        traceback = self._decoder.noise.partition(PROMPT)[0].rpartition(END)[2]
        return explain(board_error(traceback.decode(errors="replace")))

    def _receive(self, patience: float) -> list[Message]:
        rows = []
        for message in self._decoder.feed(self._read()):
            if message.design == self._hash and len(message.words) == self._words and message.kind >= frames.ROW:
                self._heard = time.monotonic()
                self._decoder.noise.clear()  # a damaged frame could look like the prompt
                if message.kind >= frames.DONE:
                    self.ending = message
                else:
                    rows.append(message)
        if not self.ending and not rows:
            if PROMPT in self._decoder.noise:
                self._running = False
                raise self.failure()
            if time.monotonic() - self._heard > patience:
                raise BridgeError(
                    f"The board sent nothing for {patience:g} s. Check its cable and power, and that the rig's "
                    "functions return."
                )
        return rows

    def _read(self) -> bytes:
        try:
            return self._port.read(max(self._decoder.missing(self._words), getattr(self._port, "in_waiting", 0)))
        except OSError as error:
            raise _gone(error) from None

    def _write(self, data: bytes) -> None:
        try:
            self._port.write(data)
        except OSError as error:
            raise _gone(error) from None


def _gone(error: OSError) -> BridgeError:
    return BridgeError(f"The board went away ({error}). Check its cable and power.")
