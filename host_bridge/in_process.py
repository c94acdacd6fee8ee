"""The target `host`: the exported firmware files, run by this interpreter."""

import builtins
import time
from collections.abc import Mapping
from types import ModuleType, SimpleNamespace
from typing import Any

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

    def __init__(self, files: Mapping[str, str]) -> None:
        self._files = files
        self._modules: dict[str, ModuleType] = {}

    def module(self, name: str) -> Any:
        if name not in self._modules:
            module = self._modules[name] = ModuleType(name)
            vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import}
            exec(compile(self._files[f"{name}.py"], f"{name}.py", "exec"), vars(module))
        return self._modules[name]

    def _import(self, name: str, *args: Any, **kwargs: Any) -> Any:
        if name == "time":
            return TIME
        return self.module(name) if f"{name}.py" in self._files else builtins.__import__(name, *args, **kwargs)


class InProcessPort:
    """A port whose other end is the firmware's own server."""

    def __init__(self, files: Mapping[str, str], module: str) -> None:
        self._server = Firmware(files).module(module).Server()
        self._pending = bytearray()

    def write(self, data: bytes) -> int:
        for byte in data:
            if self._server.request.feed(byte):
                self._pending += self._server.answer()
        return len(data)

    def read(self, size: int) -> bytes:
        data = bytes(self._pending[:size])
        del self._pending[:size]
        return data
