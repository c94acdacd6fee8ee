"""Builds the C export: for the host, and for an ATmega328P with the Arduino core and a simulator to run it."""

import os
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from importlib import resources
from pathlib import Path

from host_bridge.errors import BridgeError

RESPONDER = "examples/hil/hil.ino"
DEBIAN_CORE = "/usr/share/arduino/hardware/arduino/avr"
INSTALL_AVR = "sudo apt-get install gcc gcc-avr avr-libc libsimavr-dev libelf-dev arduino-core-avr"
UNO = ["-mmcu=atmega328p", "-DF_CPU=16000000L", "-DARDUINO=10819", "-DDECIMAL_DIG=9", "-Os"]
CORE_FILES = ("main.cpp", "hooks.c", "wiring.c", "HardwareSerial.cpp", "HardwareSerial0.cpp", "Print.cpp", "abi.cpp")
PIN_FILES = ("wiring_analog.c", "wiring_digital.c", "WInterrupts.c")
# For the simulator, which times what lies between two writes to GPIOR0. No interrupt may add to that.
TIMED = ["-DSTEP_BEGINS=do { cli(); GPIOR0 = 1; } while (0)", "-DSTEP_ENDS=do { GPIOR0 = 0; sei(); } while (0)"]


def host_compiler() -> list[str]:
    """The one that CC names, or else the first on PATH."""
    for command in (
        [shlex.split(os.environ["CC"])] if os.environ.get("CC", "").strip() else (["cc"], ["gcc"], ["clang"])
    ):
        if shutil.which(command[0]):
            return command
    raise BridgeError(
        "No C compiler was found. Install one, with `sudo apt-get install gcc` on Debian or Ubuntu, or "
        "`xcode-select --install` on macOS. CC can name another."
    )


def arduino_core() -> Path:
    """Raises unless the AVR's compiler is here too. QUIETLOOP_ARDUINO_CORE names a core that is not Debian's."""
    core = Path(os.environ.get("QUIETLOOP_ARDUINO_CORE", DEBIAN_CORE))
    if not shutil.which("avr-gcc") or not (core / "cores/arduino/Arduino.h").is_file():
        lacking = "The Arduino core" if shutil.which("avr-gcc") else "avr-gcc"
        raise BridgeError(f"{lacking} is not installed. On Debian or Ubuntu: `{INSTALL_AVR}`.")
    return core


def build_for_host(folder: Path, flags: Sequence[str] = ()) -> Path:
    """The responder, from an export in that folder."""
    program = folder / "responder.exe"
    with resources.as_file(resources.files("host_bridge") / "c/on_host.c") as main:
        command = [*host_compiler(), "-std=c99", "-O1", *flags, f"-I{folder}", main, *folder.glob("*.c"), "-o", program]
        _run(command, "The C compiler failed")
    return program


def build_sketch(folder: Path, sketch: str, flags: Sequence[str] = (), *, pins: bool = False) -> Path:
    """A sketch for an Uno, with the export in that folder as its library. `pins` links what drives those."""
    core, program = arduino_core(), folder / f"{Path(sketch).stem}.elf"
    own = core / "cores/arduino"
    sources = [*(own / name for name in CORE_FILES + PIN_FILES * pins), *folder.glob("*.c")]
    command = [
        "avr-gcc",
        *UNO,
        *flags,
        "-ffunction-sections",
        "-fdata-sections",
        "-fno-exceptions",
        "-Wl,--gc-sections",
    ]
    command += [f"-I{path}" for path in (folder, own, core / "variants/standard")]
    objects = [folder / f"{Path(sketch).stem}.o"]
    compile_sketch = ["-std=gnu++11", "-include", "Arduino.h", "-x", "c++", "-c", folder / sketch, "-o", objects[0]]
    _run([*command, *compile_sketch], "The sketch does not compile")
    _run(
        [*command, *objects, *sources, "-w", "-std=gnu11", "-std=gnu++11", "-o", program, "-lm"],
        "The sketch does not fit or link",
    )
    return program


def build_simulator(folder: Path) -> Path:
    program = folder / "simulator"
    with resources.as_file(resources.files("host_bridge") / "c/simulator.c") as source:
        try:
            _run([*host_compiler(), "-O2", source, "-o", program, "-lsimavr", "-lelf"], "simavr is not installed")
        except BridgeError as error:
            raise BridgeError(f"{error} On Debian or Ubuntu: `{INSTALL_AVR}`.") from None
    return program


def _run(command: Sequence[object], failure: str) -> None:
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        lines = done.stderr.strip().splitlines() or ["it gave no reason"]
        raise BridgeError(f"{failure}: {next((line for line in lines if 'error' in line), lines[0]).strip()}.")
