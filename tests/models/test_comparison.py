import re
from dataclasses import replace

import numpy as np
from models.labelled_nights import simulated_nights

from apnea_edge import load_bundle
from apnea_edge.models import comparison, comparison_runs
from apnea_edge.models.baselines import BASELINES, cross_validate_baselines
from apnea_edge.models.datasets.labelled_night import UNKNOWN
from apnea_edge.models.recipe import load_recipe

NIGHTS = [
    replace(one, marks=one.labels(240), events=None) for one in simulated_nights("spo2", 4, 2)
]
SPEC = load_recipe("spo2").spec


def test_every_baseline_learns_simulated_desaturations():
    figures = cross_validate_baselines(SPEC, NIGHTS, 2)
    assert list(figures) == list(BASELINES)
    assert {one["count"] for one in figures.values()} == {4 * 240}
    assert min(one["auc"] for one in figures.values()) > 0.85


def test_baselines_never_see_the_labels_that_they_are_scored_on():
    random = np.random.default_rng(0)
    shuffled = [replace(night, marks=random.permutation(night.marks)) for night in NIGHTS]
    assert max(one["auc"] for one in cross_validate_baselines(SPEC, shuffled, 2).values()) < 0.6


def test_the_papers_split_gives_each_window_to_one_side():
    ((training, test),) = comparison_runs.random_windows(NIGHTS)
    trained, tested = (np.concatenate([n.marks != UNKNOWN for n in s]) for s in (training, test))
    assert (trained ^ tested).all()
    assert 0.16 < trained.mean() < 0.24


def test_a_row_is_trained_and_profiled_once(monkeypatch, tmp_path):
    run = comparison_runs.TableRun(
        "zleepnet-1hz", "simulated", comparison_runs.first_folds(1, 3), {"epochs": 2}
    )
    monkeypatch.setitem(comparison_runs.RUNS, "small", run)
    monkeypatch.setattr(comparison, "ROWS", [comparison.Row("small", "small", "", "1 fold")])
    monkeypatch.setattr(comparison_runs, "load_nights", lambda *_: NIGHTS)
    (row,) = comparison.accuracy_rows({"simulated": tmp_path}, tmp_path)
    cells = dict(zip(comparison.ACCURACY_HEADINGS, row, strict=True))
    assert re.fullmatch(r"2 epochs; \d+\.\d min", cells["Trained"])
    assert 50 < float(cells["Accuracy, %"]) <= 100
    assert (tmp_path / "small/curves.png").exists()

    monkeypatch.setattr(comparison_runs, "load_nights", None)
    (costs,) = comparison.cost_rows({}, tmp_path)
    assert 32 < int(costs[1].removesuffix(" KB")) < 50
    monkeypatch.setattr(comparison, "profile", lambda _: None)
    assert list(comparison.accuracy_rows({}, tmp_path)) == [row]
    assert list(comparison.cost_rows({}, tmp_path)) == [costs]


def test_every_figure_has_its_interval_by_subject():
    figures = load_bundle("spo2").accuracy["per_30s"]
    for cell in comparison.accuracy_cells(figures):
        figure, low, high = map(float, re.fullmatch(r"(\S+) \((\S+) to (\S+)\)", cell).groups())
        assert low < figure < high
