"""The host's end of the frame protocol."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from firmware import ql_messages as messages
from firmware.ql_frame import Frame
from host_bridge.errors import BridgeError
from host_bridge.port import Port

PATIENCE_S = 5.0


@dataclass(frozen=True)
class Decision:
    """What the firmware made of a sample, in counts."""

    sent: bool
    wait: int
    eta: int
    clamped: int
    step_us: int
    u: list[int]


class Session:
    def __init__(self, port: Port, design_hash: int, outputs: int, inputs: int) -> None:
        self._port, self._hash, self._inputs = port, design_hash, inputs
        self._request = Frame(outputs, design_hash)
        self._reply = Frame(messages.INPUT_WORD + inputs)
        self._sequence = 0

    def start(self, scheme: str) -> None:
        self._exchange(messages.HELLO, [int(scheme == "sts")])

    def sample(self, readings: Sequence[int]) -> Decision:
        get = self._exchange(messages.SAMPLE, readings).get
        return Decision(
            sent=bool(get(messages.SENT_WORD)),
            wait=get(messages.WAIT_WORD),
            eta=get(messages.ETA_WORD),
            clamped=get(messages.CLAMPED_WORD),
            step_us=get(messages.STEP_US_WORD),
            u=[get(messages.INPUT_WORD + j) for j in range(self._inputs)],
        )

    def close(self) -> None:
        with suppress(OSError):
            self._port.write(bytes(self._request.seal(messages.QUIT, self._sequence + 1)))

    def _exchange(self, kind: int, words: Sequence[int]) -> Frame:
        """Sends a request, again after each silence, until its answer comes."""
        self._sequence = (self._sequence + 1) & 0xFFFF
        for index, word in enumerate(words):
            self._request.put(index, word)
        request, reply = bytes(self._request.seal(kind, self._sequence)), self._reply
        deadline = time.monotonic() + PATIENCE_S
        try:
            while time.monotonic() < deadline:
                self._port.write(request)
                while time.monotonic() < deadline and (
                    data := self._port.read(max(len(reply.data) - reply.used + reply.done, 1))
                ):
                    for byte in data:
                        if reply.feed(byte) and reply.sequence() == self._sequence:
                            return self._accept(reply)
        except OSError as error:
            raise BridgeError(f"The target went away ({error}). Check its connection, and run again.") from None
        raise BridgeError(f"The target gave no answer in {PATIENCE_S:g} s. Check that it runs Quietloop's firmware.")

    def _accept(self, reply: Frame) -> Frame:
        if reply.get(-1) != self._hash:
            raise BridgeError(f"The target holds design {reply.get(-1):08x}, not {self._hash:08x}. Flash this one.")
        if reply.kind() != messages.ANSWER:
            raise BridgeError("The target was reset during the run. Check its power, and run again.")
        return reply
