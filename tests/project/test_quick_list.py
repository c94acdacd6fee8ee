from helpers.common import ROOT


def test_make_quick_names_only_tests_that_exist():
    """pytest runs nothing if one is missing, so a test that is renamed or moved must be followed in the list."""
    listed = [line.split("::") for line in (ROOT / "tests/quick.txt").read_text().splitlines()]
    sources = {path.relative_to(ROOT).as_posix(): path.read_text("utf-8") for path in ROOT.glob("tests/**/test_*.py")}
    assert listed
    assert [(file, name) for file, name in listed if f"\ndef {name}(" not in sources.get(file, "")] == []
