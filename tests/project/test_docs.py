"""Runs the manual. Blocks marked `sh` or `python` run in page order; one with a `title` is saved as that file."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers.common import ROOT, require_micropython, require_tool

from quietloop.cli import build_parser

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("examples/**/README.md"))]
FENCE = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


def text(page):
    return page.read_text(encoding="utf-8")


def label(page):
    return page.relative_to(ROOT).as_posix()


def is_runnable(page):
    return any(language in ("sh", "python") and not title for language, title, _ in FENCE.findall(text(page)))


@pytest.mark.parametrize("page", [page for page in PAGES if is_runnable(page)], ids=label)
def test_commands_and_code_run(page, tmp_path):
    require_micropython()
    require_tool(shutil.which("bash"), "bash is not installed")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    program = ""
    for language, title, code in FENCE.findall(text(page)):
        if title:
            (tmp_path / title).write_text(code, encoding="utf-8")
        elif language in ("sh", "python"):
            program += code if language == "python" else ""  # a page's Python blocks build on each other
            command = ["bash", "-ec", code] if language == "sh" else [sys.executable, "-c", program]
            done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=400)
            assert done.returncode == 0, code + done.stdout + done.stderr


@pytest.mark.parametrize("page", PAGES, ids=label)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", FENCE.sub("", text(page))):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(path), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_readme_names_every_page_and_command():
    readme = text(ROOT / "README.md")
    commands = build_parser()._subparsers._group_actions[0].choices
    assert [page.name for page in ROOT.glob("docs/*.md") if f"(docs/{page.name})" not in readme] == []
    assert [command for command in commands if f"`{command}`" not in readme] == []
