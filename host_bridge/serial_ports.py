"""Finds the serial port of a board."""

from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from host_bridge.errors import BridgeError

# USB vendor numbers.
BOARDS = {0x2E8A: "Raspberry Pi", 0xF055: "pyboard", 0x0D28: "micro:bit", 0x303A: "Espressif"}
ADAPTERS = {0x10C4: "CP210x", 0x1A86: "CH340", 0x0403: "FTDI"}


def usb_ports() -> list[ListPortInfo]:
    return sorted((port for port in list_ports.comports() if port.vid is not None), key=lambda port: port.device)


def find_port() -> str:
    """The only board, or else the only adapter of a kind that boards use. Nothing is opened."""
    ports = usb_ports()
    likely = [port for port in ports if port.vid in BOARDS] or [port for port in ports if port.vid in ADAPTERS]
    if len(likely) == 1:
        return likely[0].device
    if not ports:
        raise BridgeError(
            "No board is connected. Plug one in with a cable that carries data, check that it runs MicroPython, "
            "or name its port with `--port`."
        )
    raise BridgeError(f"It is not clear which port is the board. Choose one with `--port`. {describe_ports()}")


def describe_ports() -> str:
    rows = [
        f"\n  {port.device}  {(BOARDS | ADAPTERS).get(port.vid or 0, 'unknown maker')}, {port.description}"
        + (f", id:{port.serial_number}" if port.serial_number else "")
        for port in usb_ports()
    ]
    return "The USB serial ports are:" + "".join(rows) if rows else "No USB serial port is connected."


def is_listed(name: str) -> bool:
    return device_of(name).upper().removeprefix("\\\\.\\") in [port.device.upper() for port in list_ports.comports()]


def lasting_name(device: str) -> str:
    """A name that survives a reset, after which a USB board can come back as another device."""
    if "://" in device or device.startswith("id:"):
        return device
    ports = usb_ports()
    numbers = [port.serial_number for port in ports]
    for port in ports:
        if port.device == device and port.serial_number and numbers.count(port.serial_number) == 1:
            return f"id:{port.serial_number}"
    return device


def device_of(name: str) -> str:
    """Resolves `id:` and a USB serial number. Any other name, or an unknown number, is returned as it is."""
    if not name.startswith("id:"):
        return name
    return next((port.device for port in usb_ports() if port.serial_number == name[3:]), name)
