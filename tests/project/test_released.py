"""What a release stored opens whole, and behaves as it did. Never regenerate the files under released/."""

import json
from array import array

import pytest
from helpers.common import ROOT, load_firmware

import quietloop

SPECS = sorted(ROOT.glob("tests/released/*/*.toml"))
pytestmark = pytest.mark.parametrize("spec", SPECS, ids=lambda path: f"{path.parent.name}/{path.stem}")


def test_a_design_opens_whole(spec):
    stored = spec.with_suffix(".json")
    assert quietloop.verify(stored).design.to_json() == json.loads(stored.read_text())


def test_its_spec_and_log_give_the_same_plant(spec):
    plant, stored = quietloop.load_spec(spec).plant, quietloop.load_design(spec.with_suffix(".json")).plant
    for now, then in ((plant.set.Z, stored.set.Z), (plant.x_op, stored.x_op), (plant.u_op, stored.u_op)):
        assert now == pytest.approx(then, abs=1e-7)


@pytest.mark.parametrize("scheme", ["ets", "sts"])
def test_its_firmware_gives_the_same_answers(spec, scheme):
    answers = dict(line.split(" ", 1) for line in spec.with_name("answers.txt").read_text().splitlines())
    trigger = load_firmware(spec.with_suffix(".json")).module("ql_trigger").Trigger(scheme)
    for readings, *answer in json.loads(answers[f"{spec.stem}.{scheme}"]):
        trigger.x[:] = array("i", readings)
        assert [trigger.step(), trigger.wait(), list(trigger.u)] == answer
