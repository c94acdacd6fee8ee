"""The report, in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers.bench import servo
from helpers.common import require_tool

import quietloop
from hil.base.streaming import OVERVIEW_POINTS, Distribution, Overview

HOSTILE = "<script>$x_&"
PROBE = """<iframe src="report.html" width="{width}" height="700" onload="
const page = this.contentDocument, top = selector => page.querySelector(selector).getBoundingClientRect().bottom;
document.body.textContent = JSON.stringify({{
  title: page.querySelector('h1').innerText,
  cards: [...page.querySelectorAll('.card')].map(card => card.innerText),
  cardsEnd: top('.cards'),
  images: [...page.images].map(image => image.naturalWidth),
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  scripts: page.scripts.length,
  text: page.body.innerText,
}})"></iframe>"""


@pytest.fixture(scope="module")
def failed_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    design = replace(servo(), plant=replace(servo().plant, state_names=(HOSTILE, "_speed")))
    scenario = {"updates": {"lose": 0.2}, "limits": {"transmissions": 3}}
    return folder, quietloop.run(design, "sts", "host", folder, scenario=scenario, figure=folder / "main.svg").summary


def browse(folder, width):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    require_tool(browser, "Chromium is not installed")
    (folder / "probe.html").write_text(PROBE.format(width=width))
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", "--allow-file-access-from-files", "--dump-dom"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags, f"--user-data-dir={folder / 'profile'}", (folder / "probe.html").as_uri()]
    page = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    return json.loads(html.unescape(re.search(r"<body>(.*)</body>", page, re.DOTALL)[1]))


@pytest.mark.parametrize("width", [1200, 390])
def test_the_first_screen_answers_in_a_browser(failed_run, width):
    folder, summary = failed_run
    page = browse(folder, width)
    ets, sts = page["cards"]
    assert page["title"] == "Failed" and "Limit on transmissions" in page["text"] and "For comparison" in ets
    assert f"{summary['transmissions']} in 300 steps" in sts
    assert all(f"{baseline['ratio']:.2f}×" in sts for baseline in summary["baselines"].values())
    assert len(page["images"]) == 2 and all(page["images"]) and page["overflow"] <= 0
    assert width < 1000 or page["cardsEnd"] < 700
    assert HOSTILE in page["text"] and not page["scripts"] and "A control update was lost or late." in page["text"]


def test_the_page_needs_no_other_file(failed_run):
    page = (failed_run[0] / "report.html").read_text(encoding="utf-8")
    assert {link[:5] for link in re.findall(r'(?:src|href)="([^"]*)', page)} == {"data:", "#assu"}
    assert "url(" not in page and "@import" not in page


def test_the_figure_and_junit_are_well_formed(failed_run):
    folder, summary = failed_run
    assert ElementTree.parse(folder / "main.svg").getroot().tag.endswith("svg")
    suites = ElementTree.parse(folder / "junit.xml").getroot()
    assert (suites.get("tests"), suites.get("failures")) == (str(len(summary["verdicts"])), "1")
    assert suites.find(".//testcase[failure]").get("name") == "limits.transmissions"


def test_a_verdict_that_only_one_scheme_has_is_shown_for_that_one(tmp_path):
    quietloop.run(servo(), "sts", "host", tmp_path, scenario={"simulation": {"sensor_noise": 1e-5, "steps": 30}})
    row = (
        (tmp_path / "report.html").read_text(encoding="utf-8").partition("Certified RMS error")[2].partition("</tr>")[0]
    )
    assert row.count('class="status') == row.count("no such guarantee") == 1


def test_an_overview_keeps_every_peak_in_flat_memory():
    values, overview = np.random.default_rng(0).standard_normal(100_000), Overview()
    for step in np.array_split(np.arange(len(values)), 77):
        overview.add(step, {"x": values[step]})
    assert len(overview.step) <= OVERVIEW_POINTS
    assert np.array_equal(overview.high("x"), np.maximum.reduceat(values, overview.step))
    assert np.array_equal(overview.low("x"), np.minimum.reduceat(values, overview.step))


def test_percentiles_are_within_a_hundredth():
    values, distribution = np.random.default_rng(0).lognormal(8, 2, 20_000).astype(int), Distribution()
    distribution.add(values)
    median, p99 = np.quantile(values, [0.5, 0.99], method="inverted_cdf")
    assert distribution.to_json() == {
        "median": pytest.approx(median, 0.01),
        "p99": pytest.approx(p99, 0.01),
        "worst": values.max(),
    }
