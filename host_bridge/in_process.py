"""The target `host`: the exported firmware files, run by this interpreter."""

import builtins
import threading
import time
from collections.abc import Mapping
from types import ModuleType, SimpleNamespace
from typing import Any

from host_bridge.errors import BridgeError

READ_TIMEOUT_S = 0.05
IDLE_S = 30.0  # a console that nobody writes to for this long has ended

# What the firmware uses of MicroPython's `time`. These ticks never wrap.
TIME = SimpleNamespace(
    ticks_us=lambda: time.perf_counter_ns() // 1000,
    ticks_ms=lambda: time.perf_counter_ns() // 1_000_000,
    ticks_add=lambda ticks, delta: ticks + delta,
    ticks_diff=lambda later, earlier: later - earlier,
    sleep_us=lambda us: time.sleep(max(us, 0) / 1e6),
    sleep_ms=lambda ms: time.sleep(max(ms, 0) / 1e3),
)


class Firmware:
    """Imports exported modules from memory, apart from `sys.modules`, so that several designs can be loaded."""

    def __init__(self, files: Mapping[str, str], provided: Mapping[str, Any] | None = None) -> None:
        self._files = files
        self._modules: dict[str, Any] = {"time": TIME, **(provided or {})}

    def module(self, name: str) -> Any:
        if name not in self._modules:
            module = self._modules[name] = ModuleType(name)
            vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import}
            exec(compile(self._files[f"{name}.py"], f"{name}.py", "exec"), vars(module))
        return self._modules[name]

    def _import(self, name: str, *args: Any, **kwargs: Any) -> Any:
        if name in self._modules or f"{name}.py" in self._files:
            return self.module(name)
        return builtins.__import__(name, *args, **kwargs)


class Pipe:
    """Bytes from one thread to another."""

    def __init__(self) -> None:
        self._bytes = bytearray()
        self._changed = threading.Condition()

    def ready(self) -> bool:
        return bool(self._bytes)

    def write(self, data: bytes) -> None:
        with self._changed:
            self._bytes += data
            self._changed.notify()

    def read(self, size: int, timeout: float) -> bytes:
        with self._changed:
            self._changed.wait_for(self.ready, timeout)
            data = bytes(self._bytes[:size])
            del self._bytes[:size]
        return data


class InProcessPort:
    """A port whose other end is a firmware module: its `Server`, or else its `main` in a thread of its own."""

    def __init__(self, files: Mapping[str, str], module: str) -> None:
        self._to_board, self._to_host = Pipe(), Pipe()
        self._crash: Exception | None = None
        console = SimpleNamespace(read_into=self._read_into, write=self._to_host.write, ready=self._to_board.ready)
        micropython = SimpleNamespace(kbd_intr=lambda key: None)
        loaded = Firmware(files, {"ql_console": console, "micropython": micropython}).module(module)
        self._server = loaded.Server() if hasattr(loaded, "Server") and loaded.Server.__module__ == module else None
        if not self._server:
            threading.Thread(target=self._run, args=(loaded,), daemon=True).start()

    def write(self, data: bytes) -> int:
        if not self._server:
            self._to_board.write(data)
            return len(data)
        try:
            for byte in data:
                if self._server.request.feed(byte):
                    self._to_host.write(self._server.answer())
        except Exception as error:
            self._crash = error
        return len(data)

    def read(self, size: int) -> bytes:
        if self._crash:
            raise BridgeError(f"The firmware stopped with {self._crash!r}. Please report it, with the design.")
        return self._to_host.read(size, 0 if self._server else READ_TIMEOUT_S)

    def _read_into(self, buffer: bytearray) -> int:
        data = self._to_board.read(len(buffer), IDLE_S)
        buffer[: len(data)] = data
        return len(data)

    def _run(self, module: Any) -> None:
        try:
            module.main()
        except Exception as error:
            self._crash = error
