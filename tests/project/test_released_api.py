"""A program written for the first release's Python API and command line still runs."""

import inspect
import json
import subprocess
import sys
from functools import reduce

import pytest
from helpers.boards import unix_board
from helpers.common import ROOT

import quietloop
from quietloop.cli import build_parser

RELEASED = ROOT / "tests/released/format1"
INTERFACE = json.loads((RELEASED / "programs/interface.json").read_text())


def test_a_program_for_that_release_runs(tmp_path):
    (tmp_path / "board").mkdir()
    with unix_board(tmp_path / "board") as port:
        command = [sys.executable, RELEASED / "programs/on_host.py", RELEASED, port]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "passed\n", done.stderr


def test_every_name_is_still_exported():
    assert set(INTERFACE["names"]) <= set(quietloop.__all__)


@pytest.mark.parametrize("name", INTERFACE["signatures"])
def test_every_call_that_was_valid_means_the_same(name):
    then = inspect.signature(eval(f"lambda {INTERFACE['signatures'][name][1:-1]}: None")).parameters
    now = inspect.signature(reduce(getattr, name.split("."), quietloop))
    positional = [key for key, old in then.items() if old.kind != old.KEYWORD_ONLY]
    required = {key: key for key, old in then.items() if old.default is old.empty}
    assert now.bind(*positional).arguments == {key: key for key in positional}
    assert now.bind(**{key: key for key in then}).arguments == {key: key for key in then}
    shortest = now.bind(**required)
    shortest.apply_defaults()
    assert {key: shortest.arguments[key] for key in then} == {key: old.default for key, old in then.items()} | required


@pytest.mark.parametrize("usage", INTERFACE["flags"])
def test_every_flag_means_the_same(usage):
    (command, flag), then = usage.split(), INTERFACE["flags"][usage]
    now = build_parser()._subparsers._group_actions[0].choices[command]._option_string_actions[flag]
    assert (now.default, now.nargs != 0) == (then["default"], then["takes_value"])
    assert then["required"] or not now.required
    assert now.choices is None or (then["choices"] and set(then["choices"]) <= set(now.choices))
