import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from axe_playwright_python.sync_playwright import Axe
from click.testing import CliRunner
from scipy import stats

from apnea_edge import load_bundle
from apnea_edge.cli import cli
from apnea_edge.models.evaluation.keys import EVALUATION_KEYS
from apnea_edge.models.evaluation.study import Evaluation, common_nights
from apnea_edge.models.evaluation.study_page import write_study

MARKUP = "<img src=x onerror='window.ran=1'>{{7*7}}"


def evaluate(*arguments):
    done = CliRunner().invoke(cli, ["evaluate", *map(str, arguments)])
    assert done.exit_code == 0, done.output
    return (
        [json.loads(line) for line in done.stdout.splitlines()] if "--json" in arguments else done
    )


@pytest.fixture
def indexed(own_folder, tmp_path):
    """The nights with only a lab's table, and one more that is too short for an index."""
    for name in ("ann__1", "bo", "cy"):
        shutil.copy(own_folder / f"{name}.csv", tmp_path)
    rows = (own_folder / "cy.csv").read_text().splitlines(keepends=True)
    (tmp_path / "di.csv").write_text("".join(rows[:900]))
    (tmp_path / "index.csv").write_text("file,AHI\nann__1.csv,4\nbo.csv,22\ncy.csv,35\ndi.csv,9\n")
    return tmp_path


def test_a_labs_table_gives_the_figures_by_night_and_drops_none(indexed):
    [figures] = evaluate("spo2", "--data", indexed, "--json")
    errors = [one["rei"] - one["true_index"] for one in figures["by_night"][:3]]
    assert figures["index_bias"] == pytest.approx(np.mean(errors), abs=0.006)
    assert (figures["nights"], figures["nights_without_index"]) == (4, 1)
    assert figures["nights_with_truth"] == 3
    assert figures["by_night"][3]["no_grade_because"][0] == "short"
    assert (figures["true_index_hours"], figures["per_30s"]["count"]) == ("sleep", 0)
    assert (
        "on 3 nights, the true index counts events per hour of sleep"
        in evaluate("spo2", "--data", indexed).stdout
    )


def test_events_are_preferred_to_a_table_beside_them(own_folder, tmp_path):
    shutil.copytree(own_folder, tmp_path / "own")
    (tmp_path / "own" / "index.csv").write_text("file,ahi\nbo.csv,1\n")
    [figures] = evaluate("spo2", "--data", tmp_path / "own", "--json")
    assert (figures["nights"], figures["true_index_hours"]) == (4, "recording")


def test_a_difference_and_its_interval_are_those_of_paired_subjects(own_folder):
    options = ("--data", own_folder, "--records", "ann__1", "bo", "cy", "--json")
    first, second, again = evaluate("spo2", "zleepnet", "spo2", *options)
    difference = second["difference"]
    assert second.keys() == {"schema", *EVALUATION_KEYS}
    assert difference["auc"] == pytest.approx(
        second["per_30s"]["auc"] - first["per_30s"]["auc"], abs=2e-4
    )
    nightly = [
        own["rei"] - other["rei"]
        for own, other in zip(second["by_night"], first["by_night"], strict=True)
    ]
    interval = stats.bootstrap([nightly], np.mean, method="percentile", rng=0).confidence_interval
    assert difference["intervals"]["index_bias"] == pytest.approx(interval, abs=0.01)
    assert set(map(tuple, again["difference"]["intervals"].values())) == {(0, 0)}


def test_one_night_has_a_page_that_says_what_cannot_be_known(own_folder, tmp_path):
    page = tmp_path / "study.html"
    evaluate("spo2", "--data", own_folder, "--records", "bo", "--report", page, "--no-float")
    assert "With one night, the limits of agreement and kappa cannot be known." in page.read_text()


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_the_page_fits_a_phone_and_names_stay_text(scheme, browser, own_folder, tmp_path):
    bundle = replace(load_bundle("spo2"), description=MARKUP)
    [nights], _ = common_nights([bundle], [own_folder], (), ())
    nights = [replace(night, name=MARKUP, dataset=MARKUP, credit=MARKUP) for night in nights]
    first = Evaluation.of(MARKUP, bundle, nights, "litert")
    write_study([first, first.against(first)], [MARKUP], tmp_path / "study.html")
    page = browser.new_page(
        viewport={"width": 360, "height": 700}, color_scheme=scheme, bypass_csp=True
    )
    page.goto((tmp_path / "study.html").as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert (page.evaluate("window.ran"), page.locator("img").count()) == (None, 0)
    assert MARKUP in page.inner_text("h1")
    assert page.locator("#model-1 [aria-label^=Bland] circle").count() == 4
    assert page.locator("#model-1 .strip").count() >= 6
    faults = Axe().run(page).response["violations"]
    assert [one["id"] for one in faults if one["impact"] in ("serious", "critical")] == []
    page.close()
