"""Campaigns."""

import json
import shlex
from xml.etree import ElementTree

import pytest
from helpers.bench import saved, servo, summary_in

import quietloop
from hil.run.campaign import campaign


def test_the_worst_run_is_named_and_its_command_replays_it(paper_file, tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "calm.toml").write_text("[simulation]")
    (tmp_path / "rough day.toml").write_text(
        "[simulation]\nseed = 5\n[updates]\nlose = 0.4\n[limits]\ntransmissions = 0"
    )
    flags = ["--plant", "boundary", "--seeds", 3, "--target", "host", "--jobs", 2]
    status, output, _ = cli("campaign", paper_file, "calm.toml", "rough day.toml", *flags)
    stored = json.loads((tmp_path / "out/campaign/campaign.json").read_text())
    runs = {run["name"]: run for run in stored["runs"]}
    worst = runs[stored["worst"]]
    assert status == 1 and "6 of 12 runs passed" in output and f"The worst is {worst['name']}" in output
    assert worst["cost_ratio"] == max(run["cost_ratio"] for run in runs.values() if not run["passed"])
    assert {run["seed"] for run in runs.values()} == {0, 1, 2, 5, 6, 7} and len(
        {run["cost"] for run in runs.values()}
    ) == 12
    suites = ElementTree.parse(tmp_path / "out/campaign/junit.xml").getroot()
    assert (len(suites), suites.get("failures")) == (12, "6")

    assert worst["replay"] in output and cli(*shlex.split(worst["replay"])[1:])[0] == 1
    replayed = summary_in(tmp_path / "out")
    assert all(replayed[key] == worst[key] for key in ("cost", "final_state", "transmissions", "verdicts"))


def test_every_plant_on_the_boundary_keeps_the_certificate(paper):
    result = campaign(paper, plant="boundary", seeds=8, target="host", jobs=1)
    assert result.passed and [run["covered"] for run in result.runs] == [1] * 16 and result.worst["replay"] is None


def test_a_mistake_in_the_last_scenario_is_found_first(tmp_path):
    with pytest.raises(quietloop.InputError, match="Unknown key `wires`"):
        campaign(saved(servo(), tmp_path), [{}, {"wires": {}}], progress=lambda *args: pytest.fail("something ran"))
