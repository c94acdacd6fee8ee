"""Boards for tests: the unix port's REPL on a pseudo-terminal, and the emulated micro:bit."""

import os
import subprocess
import tty
from contextlib import contextmanager
from types import SimpleNamespace

from serial.tools import list_ports

from helpers.common import require_micropython, require_tool
from host_bridge.board_files import BoardFiles
from host_bridge.microbit_qemu import emulated_microbit, microbit_command
from host_bridge.raw_repl import connect
from host_bridge.unix_port import micropython_command


def require_microbit():
    require_tool(microbit_command(), "qemu-system-arm and firmware-microbit-micropython are not installed")


@contextmanager
def microbit():
    require_microbit()
    with emulated_microbit() as url:
        yield url


@contextmanager
def terminal():
    """The board's end of a raw pseudo-terminal, and the name of the host's end."""
    board_end, host_end = os.openpty()
    with open(board_end, "r+b", buffering=0) as board, open(host_end, "rb"):
        tty.setraw(host_end)
        yield board, os.ttyname(host_end)


@contextmanager
def unix_board(folder, boot="pass"):
    """The port of a board whose files are in that folder. It runs `boot`, and then gives a prompt."""
    require_micropython()
    with terminal() as (board, name):
        command = [*micropython_command(), "-i", "-c", boot]
        process = subprocess.Popen(command, cwd=folder, stdin=board, stdout=board, stderr=board, start_new_session=True)
        board.close()
        try:
            yield name
        finally:
            process.kill()
            process.wait()


def contents(port):
    with connect(port) as repl:
        disk = BoardFiles(repl)
        return {name: disk.read(name) for name in disk.names()}


def put(port, files):
    with connect(port) as repl:
        for name, data in files.items():
            BoardFiles(repl).write(name, data)


def fake_ports(monkeypatch, *rows):
    """Replaces the system's list of serial ports by rows of a device, a USB vendor and a serial number."""
    ports = [SimpleNamespace(device=row[0], vid=row[1], serial_number=row[2], description="a port") for row in rows]
    monkeypatch.setattr(list_ports, "comports", lambda: ports)
