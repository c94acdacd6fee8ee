"""Today's firmware and host beside what the first release put on boards, on real MicroPython."""

import json
import shutil
import zipfile
from contextlib import contextmanager

import numpy as np
import pytest
from helpers.boards import contents, microbit, put, unix_board
from helpers.common import ROOT, micropython, wandering_readings
from helpers.micropython_builds import run_on_port
from helpers.node_processes import free_ports

import quietloop

RELEASED = ROOT / "tests/released/format1"
DESIGNS = sorted(path.name.removesuffix(".export.zip") for path in RELEASED.glob("boards/*.export.zip"))
READINGS = 3000
REPLAY = """
from ql_trigger import Trigger
trigger = Trigger({scheme!r}, {viper})
print(trigger.viper)
for count, line in enumerate(open("../readings.txt")):
    for i, word in enumerate(line.split()):
        trigger.x[i] = int(word)
    if count % 97 == 96:
        trigger.force()
    print([trigger.step(), trigger.wait(), trigger.eta(), trigger.clamped()] + list(trigger.u))
"""


def stored(name):
    with zipfile.ZipFile(RELEASED / f"boards/{name}.zip") as archive:
        return {file: archive.read(file) for file in archive.namelist()}


def unpack(name, folder):
    folder.mkdir(exist_ok=True)
    for file, data in stored(name).items():
        (folder / file).write_bytes(data)
    return folder


def both_exports(name, folder):
    quietloop.export(RELEASED / f"{name}.json", folder / "now")
    return unpack(f"{name}.export", folder / "then"), folder / "now"


@contextmanager
def old_board(name, folder):
    if name.endswith(".microbit"):
        with microbit() as port:
            put(port, stored(name))
            yield port
    else:
        with unix_board(unpack(name, folder)) as port:
            yield port


@pytest.mark.parametrize("name", DESIGNS)
def test_a_design_keeps_its_hash_and_its_bits(name, tmp_path):
    design = quietloop.load_design(RELEASED / f"{name}.json")
    then, now = both_exports(name, tmp_path)
    show_hash = "import ql_design; print(ql_design.HASH)"
    assert micropython(then, show_hash) == micropython(now, show_hash) == f"{design.hash}\n"
    rows = wandering_readings(design, READINGS, reach=1.3)
    (tmp_path / "readings.txt").write_text("".join(" ".join(map(str, row)) + "\n" for row in rows))
    for scheme in ("ets", "sts"):
        for viper in (False, True):
            old, new = (
                micropython(each, REPLAY.format(scheme=scheme, viper=viper)).split("\n") for each in (then, now)
            )
            assert new == old
        sent, wait, eta, clamped, *_ = np.array([json.loads(line) for line in new[1:-1]]).T
        assert len(sent) == READINGS and 0 < clamped[-1] < READINGS / 2
        assert len(set(wait)) > 1 if scheme == "sts" else 100 < sent.sum() < READINGS - 100 and len(set(eta)) > 100


@pytest.mark.parametrize("name", [*(f"{name}.export" for name in DESIGNS), "board.unix", "board.microbit"])
def test_run_works_with_a_board_that_was_not_flashed_again(name, tmp_path):
    design = RELEASED / f"{name.partition('.')[0]}.json"
    with old_board(name, tmp_path) as port:
        for scheme in ("ets", "sts"):
            there, here = (quietloop.run(design, scheme, target, steps=60) for target in (port, "host"))
            assert there.passed and there.summary["transmissions"] > 1
            np.testing.assert_equal(dict(there.trace), dict(here.trace))
        assert contents(port) == stored(name)


@pytest.mark.parametrize("lacks", [(), ("ql_realtime", "ql_clock")], ids=["whole", "with today's modules lent"])
def test_such_a_board_runs_in_real_time(lacks, tmp_path):
    with old_board("board.export", tmp_path) as port:
        for module in lacks:
            (tmp_path / f"{module}.py").unlink()
        result = quietloop.run(RELEASED / "board.json", "ets", port, clock="realtime", steps=50)
    assert result.passed and result.summary["completed"] and result.summary["transmissions"] > 3


def test_flashing_such_a_board_leaves_what_it_leaves_on_a_blank_one(tmp_path):
    (tmp_path / "blank").mkdir()
    with old_board("board.unix", tmp_path / "old") as old, unix_board(tmp_path / "blank") as blank:
        for port in (old, blank):
            quietloop.flash(RELEASED / "lags.json", port, modules=["ql_loop"], source=True)
        assert contents(old) == contents(blank) != {}


def test_a_program_for_the_firmware_gets_what_it_got(tmp_path):
    printed = []
    for folder in both_exports("board", tmp_path):
        shutil.copy(ROOT / "tests/on_micropython/simulated_time.py", folder)
        printed.append(micropython(folder, (RELEASED / "programs/on_board.py").read_text()))
    assert printed[1] == printed[0] and "# with_pins sts" in printed[0]


@pytest.mark.parametrize("link", ["stream", "udp"])
def test_either_node_or_both_can_be_upgraded(link, tmp_path):
    both_exports("reactor", tmp_path)
    for program in ("mixed_nodes.py", "node_bench.py"):
        shutil.copy(ROOT / "tests/on_micropython" / program, tmp_path)
    pairs = ("then,then", "then,now", "now,then", "now,now")
    old, *upgraded = (run_on_port(64, tmp_path, "mixed_nodes.py", pair, link, *free_ports(4)) for pair in pairs)
    assert upgraded == [old] * 3 and "safe False False" in old
