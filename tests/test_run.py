"""Closed-loop runs."""

import csv
import json

import numpy as np
import pytest
from support import require_micropython

import quietloop
from host_bridge import targets, unix_port


def test_the_demo_converges_under_both_schemes(tmp_path, cli):
    require_micropython()
    assert cli("demo", "--out", tmp_path)[0] == 0
    for scheme in ("ets", "sts"):
        summary = json.loads((tmp_path / scheme / "summary.json").read_text())
        rows = list(csv.DictReader((tmp_path / scheme / "trace.csv").read_text().splitlines()))
        assert (summary["target"], len(rows), float(rows[0]["x1"]), float(rows[0]["x2"])) == ("micropython", 400, 3, -2)
        assert np.linalg.norm(summary["final_state"]) < 0.05
        assert summary["transmissions"] == sum(int(row["transmitted"]) for row in rows) < 50
        assert summary["samples"] == (200 if scheme == "ets" else summary["transmissions"])


@pytest.mark.parametrize("scheme", ["ets", "sts"])
def test_host_and_micropython_agree_bit_for_bit(design, scheme, tmp_path):
    require_micropython()
    for target in ("host", "micropython"):
        quietloop.run(design, scheme, target, tmp_path / target)
    assert (tmp_path / "host/trace.csv").read_bytes() == (tmp_path / "micropython/trace.csv").read_bytes()


def test_only_the_default_target_falls_back_to_the_host(paper, monkeypatch):
    for module in (targets, unix_port):
        monkeypatch.setattr(module, "micropython_command", lambda: None)
    assert quietloop.run(paper).summary["target"] == "host"
    with pytest.raises(quietloop.RunError, match="not installed"):
        quietloop.run(paper, target="micropython")
