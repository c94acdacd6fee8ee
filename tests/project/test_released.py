"""What a release stored opens whole, and behaves as it did. Never regenerate the files under released/."""

import json
from array import array

import pytest
from helpers.common import ROOT, load_firmware

import quietloop

RELEASED = ROOT / "tests/released"
ANSWERS = {
    f"{path.parent.name}/{key}": json.loads(answers)
    for path in sorted(RELEASED.glob("*/answers.txt"))
    for key, answers in (line.split(" ", 1) for line in path.read_text().splitlines())
}


def stored(pattern):
    return sorted(path.relative_to(RELEASED).as_posix() for path in RELEASED.glob(f"*/{pattern}"))


@pytest.mark.parametrize("name", stored("*.json"))
def test_a_design_opens_whole(name):
    assert quietloop.verify(RELEASED / name).design.to_json() == json.loads((RELEASED / name).read_text())


@pytest.mark.parametrize("name", stored("*.toml"))
def test_its_spec_and_log_give_the_same_plant(name):
    spec = RELEASED / name
    plant, before = quietloop.load_spec(spec).plant, quietloop.load_design(spec.with_suffix(".json")).plant
    for now, then in ((plant.set.Z, before.set.Z), (plant.x_op, before.x_op), (plant.u_op, before.u_op)):
        assert now == pytest.approx(then, abs=1e-7)


@pytest.mark.parametrize("key", ANSWERS)
def test_its_firmware_gives_the_same_answers(key):
    name, scheme = key.split(".")
    trigger = load_firmware(RELEASED / f"{name}.json").module("ql_trigger").Trigger(scheme)
    for readings, *answer in ANSWERS[key]:
        trigger.x[:] = array("i", readings)
        assert [trigger.step(), trigger.wait(), list(trigger.u)] == answer
