"""Serial targets and the emulated micro:bit: the same bits as the host, and a cause and a fix when they fail."""

import errno
import os
import socket
import subprocess
import sys
import termios
import threading
import time
from contextlib import closing

import numpy as np
import pytest
import serial
from helpers.boards import contents, fake_ports, microbit, put, require_microbit, terminal, unix_board

import quietloop
from designer.trusted.export.folder import firmware_files
from hil.flash import flash
from host_bridge import raw_repl, serial_line
from host_bridge.errors import BridgeError
from host_bridge.raw_repl import connect
from host_bridge.serial_line import SerialLine
from host_bridge.serial_ports import find_port
from host_bridge.session import Session
from host_bridge.targets import open_target

ECHO = """
from ql_console import read_into, ready, write
def main():
    pair = bytearray(2)
    write(b"1" if ready() else b"0")
    for _ in range(128):
        while not ready():
            pass
        read_into(pair)
        write(pair)
"""


@pytest.fixture(autouse=True)
def no_real_ports(monkeypatch):
    fake_ports(monkeypatch)


@pytest.fixture
def files(paper):
    return firmware_files(quietloop.verify(paper))


def refusal(target, files, module="ql_hil"):
    with pytest.raises(BridgeError) as caught, open_target(target, files, module):
        pass
    return str(caught.value)


def with_heap_locked(files):
    """The server locks the heap when the first sample comes, and keeps it so."""
    source, lock = files["ql_hil.py"], "locked = locked or server.request.kind() == 2 and not micropython.heap_lock()"
    for old, new in (
        ("micropython.kbd_intr(-1)", "locked = 0"),
        ("write(server.answer())", f"{lock}; write(server.answer())"),
        ("micropython.kbd_intr(3)", "micropython.heap_unlock()"),
    ):
        assert old in source
        source = source.replace(old, new)
    return files | {"ql_hil.py": source}


def assert_same_bits(design, scheme, target):
    there, here = (quietloop.run(design, scheme, name) for name in (target, "host"))
    assert there.summary["transmissions"] > 10
    for column in ("u1", "x1", "x2", "sampled", "transmitted", "eta"):
        np.testing.assert_array_equal(there.trace[column], here.trace[column])


def test_a_flashed_microbit_gives_the_hosts_bits(paper):
    with microbit() as port:
        flash(paper, port)
        for scheme in ("ets", "sts"):
            assert_same_bits(paper, scheme, port)


@pytest.mark.parametrize("scheme", ["ets", "sts"])
def test_the_microbit_target_serves_a_run_without_allocating(paper, scheme, monkeypatch):
    require_microbit()

    def open_locked(target, files, module):
        return open_target(target, files if target == "host" else with_heap_locked(files), module)

    monkeypatch.setattr("hil.bench.bench.open_target", open_locked)
    assert_same_bits(paper, scheme, "microbit-qemu")


def test_an_allocation_under_that_lock_would_be_reported(paper, files):
    require_microbit()
    files["ql_ets.py"] = files["ql_ets.py"].replace("    return 1", "    return len([x])")
    with open_target("microbit-qemu", with_heap_locked(files)) as port:
        session = Session(port, paper.hash, 2, 1)
        session.start("ets")
        with pytest.raises(BridgeError, match="MemoryError"):
            session.sample([1, 1])


@pytest.mark.parametrize("kind", ["unix", "microbit"])
def test_the_console_is_transparent_and_a_lent_module_is_taken_back(kind, files, tmp_path):
    with unix_board(tmp_path) if kind == "unix" else microbit() as name:
        with open_target(name, files | {"ql_echo.py": ECHO}, "ql_echo") as port:
            port.timeout = 5
            assert port.read(1) == b"0"
            for value in range(0, 256, 2):
                port.write(bytes([value, value + 1]))
                assert port.read(2) == bytes([value, value + 1])
        assert contents(name) == {}


def test_a_board_with_no_design_or_another_says_to_flash(paper, reactor, files, tmp_path):
    with unix_board(tmp_path) as port:
        assert (
            refusal(port, files)
            == f"The board holds no design. Install this one: `quietloop flash DESIGN --port {port}`."
        )
        flash(reactor, port, modules=["ql_loop"], source=True)
        assert f"holds design {reactor.hash:08x}, not {paper.hash:08x}" in refusal(port, files)


def test_boot_noise_is_skipped_and_a_busy_program_is_stopped(paper, tmp_path):
    quietloop.export(paper, tmp_path)
    noise = bytes(range(256)) + raw_repl.BANNER + b"OK"
    boot = f"import sys, time; sys.stdout.buffer.write({noise!r}); time.sleep(1)"
    with unix_board(tmp_path, boot) as port:
        assert_same_bits(paper, "sts", port)
    with microbit() as port:
        put(port, {"main.py": b"while True: print('chatter >>> OK')"})
        with connect(port) as repl:
            repl.start_main = True
        assert list(contents(port)) == ["main.py"]


def test_ctrl_c_or_a_killed_host_leaves_no_locked_board(paper, files, tmp_path):
    quietloop.export(paper, tmp_path)
    with unix_board(tmp_path) as name:
        with pytest.raises(KeyboardInterrupt), open_target(name, files) as port:
            port.write(b"\xa5\x01\x02\x02")  # half a frame
            raise KeyboardInterrupt
        with serial.Serial(name, timeout=5) as line:
            line.write(b"6*7\r")
            assert line.read_until(b"42").endswith(b"42")

        with closing(SerialLine(name)) as line:  # a host that never cleans up
            repl = raw_repl.Repl(line)
            repl.enter()
            repl.start("import ql_hil;ql_hil.main()")
        with connect(name) as repl:
            assert repl.value("6*7") == 42


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize("ending", ["raise KeyboardInterrupt", "os._exit(1)"])
def test_the_emulator_never_outlives_its_host(ending):
    require_microbit()
    program = (
        "import os\nfrom host_bridge.microbit_qemu import emulated_microbit\nwith emulated_microbit() as url:\n"
        f" print(url, flush=True)\n {ending}"
    )
    url = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=60).stdout.strip()
    with pytest.raises(ConnectionError):
        for _ in range(100):
            socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2])), timeout=5).close()
            time.sleep(0.05)


def test_a_silent_noisy_or_vanished_port_is_named(files, monkeypatch):
    monkeypatch.setattr(raw_repl, "CONNECT_S", raw_repl.CONNECT_S / 8)
    with terminal() as (board, name):
        assert f"{name} is silent. Check" in refusal(name, files)
        board.read(1000)
        threading.Thread(target=lambda: board.read(1) and board.write(b"$GPGGA,1")).start()
        assert "sends b'$GPGGA,1', but no MicroPython prompt" in refusal(name, files)
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"socket://127.0.0.1:{server.getsockname()[1]}"
        threading.Thread(target=lambda: server.accept()[0].close() or server.close()).start()
        assert "went away" in refusal(url, files)
    assert f"Cannot connect to {url}" in refusal(url, files)


def test_a_port_that_vanishes_in_a_run_ends_it(paper, files, tmp_path):
    quietloop.export(paper, tmp_path)
    board = unix_board(tmp_path)
    with pytest.raises(BridgeError, match="went away"), open_target(board.__enter__(), files) as port:
        session = Session(port, paper.hash, 2, 1)
        session.start("ets")
        board.__exit__(None, None, None)
        session.sample([0, 0])


def test_a_busy_forbidden_or_missing_port_is_named(files, tmp_path, monkeypatch):
    with terminal() as (_, name), serial.Serial(name, exclusive=True):
        assert "is busy. Close the program" in refusal(name, files)
    fake_ports(monkeypatch, ("/dev/board", 0x2E8A, "E66"))
    assert "/dev/board  Raspberry Pi, a port, id:E66" in refusal(str(tmp_path / "tty"), files)
    assert "There is no port id:F77" in refusal("id:F77", files)
    (tmp_path / "file").touch()
    assert "as a serial port" in refusal(str(tmp_path / "file"), files)

    def forbid(*_):  # no permission bits stop root
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(os, "open", forbid)
    assert "no permission" in refusal(str(tmp_path / "file"), files)


@pytest.mark.parametrize(
    ("typo", "meant"),
    [("micropyton", "micropython"), ("qemu", "microbit-qemu"), ("Host", "host"), ("ttyACM0", "/dev/ttyACM0")],
)
def test_a_typo_gets_a_suggestion(typo, meant):
    assert f"There is no target `{typo}`. Did you mean `{meant}`?" in refusal(typo, {})


def test_discovery_takes_the_only_board_or_lists_the_ports(monkeypatch):
    builtin, adapter, pico = ("/dev/builtin", None, None), ("/dev/adapter", 0x10C4, "1"), ("/dev/pico", 0x2E8A, "2")
    for rows, found in (([builtin, adapter, pico], "/dev/pico"), ([builtin, adapter], "/dev/adapter")):
        fake_ports(monkeypatch, *rows)
        assert find_port() == found
    for rows in ([pico, ("/dev/other", 0xF055, None)], [("/dev/other", 0x1234, None)]):
        fake_ports(monkeypatch, *rows)
        with pytest.raises(BridgeError, match=r"(?s)Choose one with `--port`.*/dev/other"):
            find_port()


class RecordedPort:
    def __init__(self, events):
        vars(self)["events"] = events

    def __setattr__(self, name, value):
        self.events.append((name, value))

    def write(self, data):
        self.events.append(len(data))

    def close(self):
        self.events.append("close")


def test_a_line_avoids_what_stalls_or_resets_a_board_and_finds_it_again(monkeypatch):
    events = []
    monkeypatch.setattr(serial_line, "_open", lambda device: events.append(device) or RecordedPort(events))
    fake_ports(monkeypatch, ("/dev/first", 0x303A, "A1"))
    line = SerialLine("/dev/first")
    line.write(bytes(128))
    fake_ports(monkeypatch, ("/dev/second", 0x303A, "A1"))
    line.reopen()
    assert events == ["/dev/first", 127, 1, ("rts", False), ("dtr", False), "close", "/dev/second"]


def test_a_pseudo_terminal_that_went_away_is_not_opened_again(files, monkeypatch):
    """Its name may be another program's by then."""
    opened, real_open = [], serial_line._open
    monkeypatch.setattr(raw_repl, "CONNECT_S", raw_repl.CONNECT_S / 8)
    monkeypatch.setattr(serial_line, "_open", lambda device: opened.append(device) or real_open(device))
    with terminal() as (board, name):
        threading.Thread(target=lambda: board.read(1) and board.close()).start()
        assert "went away" in refusal(name, files)
    assert opened == [name]


def test_a_port_that_goes_away_while_it_is_opened_is_named(files, monkeypatch):
    with terminal() as (board, name):
        flush = termios.tcflush
        monkeypatch.setattr(termios, "tcflush", lambda *args: board.close() or flush(*args))
        assert f"Cannot open {name}" in refusal(name, files)


def test_an_unknown_kind_of_url_is_bad_input(paper):
    with pytest.raises(quietloop.InputError, match="knows no URL"):
        quietloop.run(paper, target="nothing://")
