"""A user's own module that has the name of one of Quietloop's packages."""

import os
import subprocess
import sys

import pytest
from helpers.common import PAPER_PLANT, ROOT

NAMES = ("designer", "firmware", "hil", "host_bridge")
DESIGN = ROOT / "tests/released/format1/board.json"
NEVER_RUN = "raise SystemExit('the module of the user was run')\n"


def python(folder, *args):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run([sys.executable, *args], cwd=folder, env=environment, capture_output=True, text=True)
    return done.returncode, done.stdout, done.stderr


def script(folder, text, name="script.py"):
    (folder / name).write_text(f"import quietloop\n{text}\n")
    return python(folder, name)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("kind", ["file", "imported file", "package", "the script itself"])
def test_a_script_is_told_which_file_to_rename(name, kind, tmp_path):
    own = tmp_path / (name if kind == "package" else f"{name}.py")
    if kind == "package":
        own.mkdir()
    (own / "__init__.py" if kind == "package" else own).write_text("" if kind == "imported file" else NEVER_RUN)
    program = f"import {name}\n" * (kind == "imported file") + f"quietloop.run({str(DESIGN)!r})"
    status, _, errors = script(tmp_path, program, own.name if kind == "the script itself" else "script.py")
    assert status == 1 and errors.splitlines()[-1].startswith(f"ImportError: {own} hides Quietloop's")
    assert errors.endswith(f"Rename it, for example to my_{own.name}.\n")


def test_what_does_not_use_the_hidden_packages_works(tmp_path):
    for name in ("hil", "host_bridge"):
        (tmp_path / f"{name}.py").write_text("OWNER = 'user'\n")
    program = f"print(quietloop.export({str(DESIGN)!r}, 'out')[0].exists()); import hil; print(hil.OWNER)"
    assert script(tmp_path, program) == (0, "True\nuser\n", "")


def test_beside_a_firmware_module_every_name_works_or_names_it(tmp_path):
    (tmp_path / "firmware.py").write_text(NEVER_RUN)
    spec = {"dt": 0.1, "plant": PAPER_PLANT, "controller": {"K": [[-3.75, -11.5]]}}
    program = f"""
for name in quietloop.__all__:
    try:
        getattr(quietloop, name)
    except ImportError as error:
        assert error.path.endswith("firmware.py")
print(quietloop.load_design({str(DESIGN)!r}).h, quietloop.max_interval({spec}, 2).max_interval)
quietloop.design({spec})
"""
    status, printed, errors = script(tmp_path, program)
    assert (status, printed) == (1, "1 2\n") and "firmware.py hides Quietloop's" in errors


def test_plain_folders_with_those_names_hide_nothing(tmp_path):
    for name in NAMES:
        (tmp_path / name).mkdir()
        (tmp_path / name / "main.py").write_text(NEVER_RUN)
    assert script(tmp_path, f"print(quietloop.run({str(DESIGN)!r}, 'ets', 'host').passed)") == (0, "True\n", "")


def test_the_command_line_and_its_workers_are_not_affected(tmp_path):
    (tmp_path / "hil").mkdir()
    for name in ("designer.py", "firmware.py", "hil/__init__.py", "host_bridge.py"):
        (tmp_path / name).write_text(NEVER_RUN)
    (tmp_path / "constants.py").write_text("FRICTION = 20\n")  # the working folder can still be imported from
    (tmp_path / "plant.py").write_text(
        "from constants import FRICTION\ndef motor(t, x, u):\n    return [x[1], 40 * u[0] - FRICTION * x[1]]\n"
    )
    (tmp_path / "own.toml").write_text('[simulation]\nplant = "plant.py:motor"\ncontinuous = true\n')
    status, printed, errors = python(tmp_path, "-m", "quietloop", "campaign", DESIGN, "own.toml", "--jobs", "2")
    assert status == 0, printed + errors
    assert (tmp_path / "out/campaign/campaign.json").exists()
