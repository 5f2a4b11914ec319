"""The severity network's path, on simulated ECG. It says nothing about accuracy on people."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import balanced_accuracy_score, precision_recall_fscore_support

from apnea_edge import simulate_night
from apnea_edge.cli.figures import print_figures
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.models.datasets.labelled_night import UNKNOWN, LabelledNight
from apnea_edge.models.evaluation import run_nights, summarize
from apnea_edge.models.plots import draw_plots
from apnea_edge.models.recipe import load_recipe
from apnea_edge.models.severity import class_labels, class_metrics
from apnea_edge.models.training import train_bundle
from apnea_edge.recordings.recording import Annotation, Channel, Recording
from apnea_edge.streaming.results import SEVERITIES

RECIPE = load_recipe("ecg-severity")
AHI = (2, 10, 20, 40)


def night(grade, hours, seed):
    """Each class has a tremor of its own pitch, which a few steps of training can learn."""
    samples = simulate_night(hours, {"ecg": 100}, seed=seed).channels["ecg"].load()
    values = samples.values + 0.4 * np.sin(samples.times_s * (20 + 35 * grade))
    name = f"{grade}-{seed}"
    recording = Recording(name, "simulated", {"ecg": Channel.of("ecg", values, 100)})
    return LabelledNight(name, name, "simulated", "", recording, np.zeros(200, int), ahi=AHI[grade])


def test_windows_vote_the_night_into_one_of_four_classes(tmp_path, capsys):
    recipe = replace(RECIPE, training=replace(RECIPE.training, epochs=6, batch=8))
    nights = [night(grade, 0.15, seed=0) for grade in range(4)]
    bundle = train_bundle(recipe, nights, tmp_path, ("tflite", "onnx"))
    assert min(parity["agreement"] for parity in bundle.parity.values()) >= 0.98

    outcomes = run_nights(bundle, [night(grade, 1.02, seed=1) for grade in range(4)])
    assert tuple(one.summary.severity for one in outcomes) == SEVERITIES
    assert all(one.summary.rei is None and not one.summary.events for one in outcomes)
    figures = summarize(outcomes)
    assert figures["classes"]["per_night"]["confusion"] == np.eye(4).tolist()
    assert figures["classes"]["per_30s"]["count"] == 4 * 122
    print_figures(figures)
    assert "4 graded nights: accuracy 1.000" in capsys.readouterr().out
    draw_plots(outcomes, tmp_path)
    assert (tmp_path / "confusion.png").read_bytes().startswith(b"\x89PNG")


def test_only_windows_free_of_events_are_trained_on():
    marks = np.array([0, 1, UNKNOWN, 0])
    graded = night(2, 0.01, 0)
    assert class_labels(RECIPE.spec, graded, marks).tolist() == [2, UNKNOWN, UNKNOWN, 2]
    timed = replace(graded, ahi=None, events=(Annotation(35, 20, "apnea"),))
    assert class_labels(RECIPE.spec, timed, marks)[0] == SEVERITIES.index("severe")
    with pytest.raises(ApneaEdgeError, match="neither an AHI nor timed events"):
        class_labels(RECIPE.spec, replace(graded, ahi=None), marks)


def test_class_metrics_agree_with_scikit_learn():
    true, called = np.random.default_rng(0).integers(4, size=(2, 300))
    figures = class_metrics(np.bincount(4 * true + called).reshape(4, 4))["by_class"]
    expected = np.transpose(precision_recall_fscore_support(true, called)[:3])
    for place, name in enumerate(SEVERITIES):
        balanced = balanced_accuracy_score(true == place, called == place)
        assert list(figures[name].values()) == pytest.approx([*expected[place], balanced], abs=1e-4)


def test_a_class_that_never_occurs_has_no_figures():
    assert set(class_metrics(np.diag([3, 0, 2, 1]))["by_class"]["mild"].values()) == {None}
