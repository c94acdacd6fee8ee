"""Flashing, on the unix port's REPL and the emulated micro:bit."""

import ast
import dataclasses
import hashlib
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager

import mpy_cross
import pytest
import serial
from helpers.boards import contents, fake_ports, microbit, put, require_microbit, unix_board
from helpers.common import PAPER_PLANT, ROOT

import quietloop
from designer.trusted.export.folder import board_files
from hil.flash import flash
from host_bridge import forms, installer
from host_bridge.board_files import BoardFiles
from host_bridge.compact import for_microbit, without_spaces
from host_bridge.errors import BridgeError
from host_bridge.probe import Board
from host_bridge.raw_repl import BoardError, Repl, connect, literals

MINE = {"main.py": b"print('mine')\n", "ql_notes.py": b"# mine too\n"}
PICO = Board("rp2", "1.28.0", 220_000, viper=True, mpy=(6, 3), architecture="armv6m")


@pytest.fixture(autouse=True)
def no_real_ports(monkeypatch):
    fake_ports(monkeypatch)


@pytest.fixture(scope="module")
def other():
    trigger = {"h": 1, "sigma1": 0.1, "sigma2": 0.1, "max_sleep": 4}
    return quietloop.design({"dt": 0.1, "plant": PAPER_PLANT, "trigger": trigger})


def files_of(design):
    return board_files(quietloop.verify(design))


def can_control(repl):
    """Whether a main.py would get as far as the actuator."""
    repl.reset()
    try:
        repl.run("import ql_loop;ql_loop.Loop(id,lambda u:1/0)")
    except BoardError as error:
        return "ZeroDivisionError" in error.last_line
    raise AssertionError("the loop did not write the safe input")


def test_flash_picks_the_best_form_and_keeps_the_users_files(paper_file, reactor, tmp_path, cli):
    for name, data in MINE.items():
        (tmp_path / name).write_bytes(data)
    with unix_board(tmp_path) as port:
        flash(reactor, port, source=True, modules=["ql_loop"])
        assert not list(tmp_path.glob("*.mpy"))
        status, out, _ = cli("flash", paper_file, "--port", port)
        assert status == 0 and "as mpy, with viper kernels. The board replayed 48 test vectors" in out
        with connect(port) as repl:
            repl.run("import ql_sensor, ql_actuator, ql_udp, ql_trigger")
            assert repl.value("ql_trigger.Trigger('sts').viper")
    # No source is left to hide a compiled module.
    assert {path.name for path in tmp_path.glob("*.py")} == {*MINE, "ql_design.py"}
    assert {name: (tmp_path / name).read_bytes() for name in MINE} == MINE


@pytest.mark.parametrize(
    ("board", "expected"),
    [
        ({}, "ql_ets.mpy ql_ets_viper.mpy"),
        ({"mpy": (6, 1)}, "ql_ets.mpy ql_ets_viper.py"),
        ({"viper": False, "architecture": None}, "ql_ets.mpy"),
        ({"mpy": None, "architecture": None}, "ql_ets.py ql_ets_viper.py"),
        ({"mpy": (7, 0), "viper": False}, "ql_ets.py"),
    ],
)
def test_the_form_follows_the_probe(paper, board, expected):
    best = next(forms.forms(files_of(paper), ["ql_ets"], dataclasses.replace(PICO, **board)))
    assert set(best.files) == {*expected.split(), "ql_vectors.txt"}


@pytest.mark.parametrize("architecture", ["armv6m", "armv7emsp", "xtensawin", "rv32imc"])
def test_everything_compiles_for_each_board(paper, architecture):
    files = files_of(paper)
    modules = forms.needed(files, [name[:-3] for name in files])
    best = next(forms.forms(files, modules, dataclasses.replace(PICO, architecture=architecture)))
    assert {name for name in best.files if not name.endswith(".mpy")} == {"ql_design.py", "ql_vectors.txt"}
    assert {"ql_loop.mpy", "ql_pins.mpy", "ql_sensor.mpy", "ql_ets_viper.mpy", "ql_sts_viper.mpy"} <= set(best.files)


def test_a_form_that_does_not_load_gives_way_to_the_next(paper, tmp_path, monkeypatch):
    run = mpy_cross.run
    monkeypatch.setattr(mpy_cross, "run", lambda *args, **kw: run("-march=armv6m", args[-1], **kw))
    with unix_board(tmp_path) as port:
        done = flash(paper, port, modules=["ql_loop"])
    assert (done.form, done.viper, done.vectors) == ("mpy", False, 48)
    assert "viper form failed" in done.notes[0] and not list(tmp_path.glob("*viper*"))


def test_a_kernel_that_fails_the_vectors_is_taken_off_again(paper, other, tmp_path):
    files = files_of(other)
    files["ql_sts.py"] = files["ql_sts.py"].replace("u[0] = ", "u[0] = 1 + ")
    with unix_board(tmp_path) as port:
        flash(paper, port, source=True, modules=["ql_loop"])
        before = contents(port)
        with connect(port) as repl, pytest.raises(BridgeError, match=r"sts differs from the host.*as it was"):
            installer.install(repl, files, ["ql_loop"], source=True)
        assert contents(port) == before


def test_a_file_that_reads_back_changed_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr("host_bridge.board_files.literals", lambda data, width: literals(data.upper(), width))
    with unix_board(tmp_path) as port, pytest.raises(BridgeError, match="reads back changed"):
        put(port, {"a": b"text"})


@contextmanager
def logged_board(folder, kind):
    shutil.copy(ROOT / "tests/on_micropython/logged_disk.py", folder)
    with unix_board(folder, f"import logged_disk; logged_disk.start({kind!r})") as port:
        yield port


@pytest.mark.parametrize("kind", ["VfsLfs2", "VfsFat"])
def test_a_power_cut_after_any_block_write_leaves_old_new_or_idle(paper, other, kind, tmp_path):
    disk, new_main = "__import__('logged_disk')", b"print('new')\n"
    kept = hashlib.sha256(MINE["main.py"]).digest()[:4]
    with logged_board(tmp_path, kind) as port, connect(port) as repl:

        def state():
            return repl.value(f"{disk}.digests()")

        def controller(found):
            return {name: digest for name, digest in found.items() if name.startswith("ql_")}

        def update():
            installer.install(repl, new_files, ["ql_loop"], ["ets"], main=new_main)

        for name, data in MINE.items():
            BoardFiles(repl).write(name, data)
        new_files = files_of(other)
        installer.install(repl, files_of(paper), ["ql_loop"], ["ets"], source=True)
        old = state()
        repl.run(f"{disk}.rig.record()")
        update()
        new, writes, outcomes = state(), repl.value(f"len({disk}.rig.writes)"), []
        for cut in range(writes + 1):
            repl.run(f"{disk}.rig.cut({cut})")
            found = state()
            assert found["ql_notes.py"] == old["ql_notes.py"] and kept in (
                found.get("main.py"),
                found.get("main.1.bak"),
            )
            outcomes.append([controller(old), controller(new)].index(controller(found)) if can_control(repl) else None)
            if cut % (writes // 4) == 3:
                update()
                assert controller(state()) == controller(new) and kept in state().values()
    assert writes > 50 and (outcomes[0], outcomes[-1]) == (0, 1) and None in outcomes


def test_a_cut_after_any_write_to_a_microbit_leaves_old_new_or_idle(paper, other, monkeypatch):
    """Its file system keeps no state in RAM, so what it shows between two commands is what a cut would leave."""
    old_files, new_files, run = files_of(paper), files_of(other), Repl.run
    with microbit() as port:
        put(port, MINE)
        with connect(port) as repl:

            def update(files):
                installer.install(repl, files, ["ql_loop"], ["ets"])

            def read(name):
                repl.run(f"g=open({name!r},'rb')")
                return b"".join(iter(lambda: repl.value("g.read(256)"), b""))

            def state():
                return {name: read(name) for name in BoardFiles(repl).names()}

            def after_each_write(action):
                def watched(self, code, *args):
                    printed = run(self, code, *args)
                    if code.startswith(("w(", "f.close", "import os;os.remove")) or "'wb'" in code:
                        action()
                    return printed

                monkeypatch.setattr(Repl, "run", watched)

            def look():
                assert {name: read(name) for name in MINE} == MINE
                gate = read("ql_design.py") if "ql_design.py" in BoardFiles(repl).names() else b""
                seen.append(state() if defines_anything(gate) else None)

            update(old_files)
            old, seen = state(), []
            after_each_write(look)
            update(new_files)
            new = state()
            for found in seen:
                assert found is None or {name: found[name] for name in found if name != "ql_scratch.tmp"} in (old, new)
            assert len(seen) > 50 and None in seen and seen[-1] == new != old

            for cut in (5, 30):  # with a real reset, and a file left open
                left = iter(range(cut))
                after_each_write(lambda left=left: next(left))
                with pytest.raises(StopIteration):
                    update(old_files)
                monkeypatch.setattr(Repl, "run", run)
                repl.start("import machine;machine.reset()")
                repl.enter()
                assert state() == new or not can_control(repl)
                update(new_files)
                assert state() == new and can_control(repl)


def defines_anything(source):
    names = {}
    try:
        exec(source, names)
    except (SyntaxError, NameError):
        return False
    return len(names) > 1


def test_no_first_part_of_the_gate_works(paper):
    gate = forms.as_source("ql_design.py", files_of(paper)["ql_design.py"], PICO)
    assert [size for size in range(len(gate) + 1) if defines_anything(gate[:size])] == [len(gate)]


def test_what_does_not_fit_leaves_a_microbit_as_it_was(paper, reactor, monkeypatch):
    with microbit() as port:
        put(port, MINE)
        flash(paper, port, scheme="ets", modules=["ql_loop"])
        before, files = contents(port), files_of(paper)
        long_kernel = files["ql_ets.py"].replace("    return 1", "    f = f + 1\n" * 190 + "    return 1")
        with connect(port) as repl, pytest.raises(BridgeError, match=r"board's memory: it raised.*as it was"):
            installer.install(repl, files | {"ql_ets.py": long_kernel}, ["ql_loop"], ["ets"])
        assert contents(port) == before

        monkeypatch.setattr(BoardFiles, "write", None)  # from here on, nothing may be written
        with pytest.raises(quietloop.RunError, match="does not fit the board's flash"):
            flash(reactor, port)
        longer_kernel = files["ql_ets.py"] + "f = 1\n" * 700
        with connect(port) as repl, pytest.raises(BridgeError, match=r"board's memory: .* need over"):
            installer.install(repl, files | {"ql_ets.py": longer_kernel})
        assert contents(port) == before


def test_a_full_disk_or_a_users_file_in_the_way_is_refused(paper, tmp_path):
    with logged_board(tmp_path, "VfsLfs2") as port:
        with connect(port) as repl:
            repl.run("f = open('data', 'wb'); f.write(bytes(150000)); f.close()")
        with pytest.raises(quietloop.RunError, match=r"needs \d+ more bytes, and \d+ are free"):
            flash(paper, port, source=True)
        put(port, {"ql_loop.py": b"mine = 1"})
        with pytest.raises(quietloop.RunError, match=r"ql_loop\.py is not Quietloop's"):
            flash(paper, port, source=True)
        with connect(port) as repl:
            assert BoardFiles(repl).names() == ["data", "ql_loop.py"]


def test_a_running_loop_is_started_and_flashed_again(paper, other, tmp_path):
    program = tmp_path / "program.py"
    program.write_text("from ql_loop import Loop\nLoop(lambda x: print('reading'), id, 'sts', grace_ms=1000).run()\n")
    with microbit() as port:
        put(port, MINE)
        done = flash(paper, port, scheme="sts", modules=["ql_loop"], main=program, start=True)
        assert done.notes == ("The board's earlier main.py is kept there as main.1.bak.",)
        with serial.serial_for_url(port, timeout=20) as line:
            assert line.read_until(b"reading").endswith(b"reading")
        flash(other, port, scheme="ets", modules=["ql_loop"])
        found = contents(port)
    assert (found["main.1.bak"], found["main.py"]) == (MINE["main.py"], program.read_bytes())
    assert f"HASH={other.hash}".encode() in found["ql_design.py"]


def test_a_board_whose_watchdog_runs_is_reset_before_anything_else(paper, tmp_path):
    quietloop.export(paper, tmp_path)
    (tmp_path / "machine.py").write_text(
        "import sys\nclass WDT:\n def __init__(self, timeout): pass\n def feed(self): pass\n"
        "def reset():\n del sys.modules['ql_clock']\n open('was reset', 'w').close()\n"
    )
    with unix_board(tmp_path, "import ql_loop; ql_loop.Loop(id, id, watchdog_ms=500, grace_ms=0).run(1)") as port:
        with serial.Serial(port, timeout=20) as line:
            line.read_until(b">>> ")
        assert "was reset" in contents(port)


def test_the_default_set_fits_a_microbit(paper_file, cli):
    require_microbit()
    status, out, _ = cli("flash", paper_file, "--port", "microbit-qemu")
    assert status == 0 and "MicroPython 1.9.2" in out and "as source. The board replayed 48" in out


def test_an_export_installs_with_mpremote_as_its_readme_says(paper, reactor, tmp_path):
    export, board = tmp_path / "export", tmp_path / "board"
    board.mkdir()
    quietloop.export(paper, export)
    commands = re.findall(r"^mpremote (?:cp ql_|exec).*", (export / "README.md").read_text(), re.MULTILINE)
    with logged_board(board, "VfsLfs2") as port:
        # Without `resume` it sends a soft reset, which ends the unix port.
        script = "\n".join(commands).replace("mpremote", f"{sys.executable} -m mpremote connect {port} resume")
        done = subprocess.run(["sh", "-ec", script], cwd=export, capture_output=True, text=True, timeout=120)
        assert len(commands) == 2 and "sts 24 vectors match" in done.stdout, done.stdout + done.stderr
        put(port, {"ql_design.py": files_of(reactor)["ql_design.py"].encode()})  # as if a copy was cut short
        with connect(port) as repl, pytest.raises(BoardError, match="ImportError"):
            repl.run("import ql_trigger; ql_trigger.Trigger()")


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ([], 1, "No board is connected"),
        (["--port", "microbit"], 2, "Did you mean `microbit-qemu`?"),
        (["--module", "loop"], 2, "There is no module `loop`"),
        (["--main", "nowhere.py"], 2, "Cannot read the program"),
        (["--main", ROOT / "LICENSE"], 2, "is not valid Python"),
    ],
)
def test_bad_arguments_are_explained(paper_file, cli, arguments, status, words):
    result, _, error = cli("flash", paper_file, *arguments)
    assert result == status and words in error


def test_compacting_changes_no_code(paper):
    for name, source in files_of(paper).items():
        if name.endswith(".py"):
            assert ast.dump(ast.parse(without_spaces(source))) == ast.dump(ast.parse(source))
    source = "def f(a, n):\n import math as b\n total = [c * step for step in a]\n return total, b.e, (lambda: total)()"
    before, after = {"c": 2}, {"c": 2}
    exec(source, before)
    exec(for_microbit(source), after)
    assert before["f"]([1], n=0) == after["f"]([1], n=0) and "total" not in for_microbit(source)
