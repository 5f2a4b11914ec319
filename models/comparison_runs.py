"""The training runs behind the comparison table. Each keeps its result, and is not done twice."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from apnea_edge.atomic import whole_file, whole_folder
from apnea_edge.bundle import Bundle, load_bundle
from apnea_edge.errors import ApneaEdgeError, check_installed
from apnea_edge.models.datasets import load_nights
from apnea_edge.models.datasets.labelled_night import UNKNOWN, LabelledNight
from apnea_edge.models.evaluation import run_nights, summarize
from apnea_edge.models.folds import split_by_subject
from apnea_edge.models.recipe import load_recipe
from apnea_edge.models.training import save_copy, train_bundle

FOLDS = 5
Splits = list[tuple[list[LabelledNight], list[LabelledNight]]]


def first_folds(count: int, of: int) -> Callable[[Sequence[LabelledNight]], Splits]:
    """A split into `of` folds by subject, of which only the first `count` are run."""
    return lambda nights: split_by_subject(nights, of)[:count]


def official(nights: Sequence[LabelledNight]) -> Splits:
    """Apnea-ECG's own split, which has many of the same people on both sides."""
    return [([n for n in nights if n.name[0] != "x"], [n for n in nights if n.name[0] == "x"])]


def random_windows(nights: Sequence[LabelledNight]) -> Splits:
    """The ZleepNet paper's split: a random 20% of every night's windows train, the rest test."""
    random = np.random.default_rng(0)
    training, test = [], []
    for night in nights:
        marks = np.asarray(night.marks)
        drawn = random.random(len(marks)) < 0.2
        training.append(replace(night, marks=np.where(drawn, marks, UNKNOWN)))
        test.append(replace(night, marks=np.where(drawn, UNKNOWN, marks)))
    return [(training, test)]


@dataclass(frozen=True, slots=True)
class TableRun:
    """A recipe, with the changes that let two cores train it in minutes."""

    recipe: str
    dataset: str
    split: Callable[[Sequence[LabelledNight]], Splits]
    training: Mapping[str, Any] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)
    calibration_nights: int | None = None  # None takes all training nights


SHORT = {"epochs": 1, "schedule": "cosine", "learning_rate": 0.0003, "max_examples": 12_800}
RUNS = {
    "rr-official": TableRun("rr", "apnea-ecg", official),
    "zleepnet-random": TableRun("zleepnet", "hugcdn", random_windows, {"epochs": 8}, {}, 8),
    "zleepnet-1hz": TableRun("zleepnet-1hz", "hugcdn", first_folds(5, 5), {"epochs": 2}, {}, 8),
    "googlenet": TableRun("googlenet", "apnea-ecg", first_folds(1, 5), SHORT, {}, 4),
    "googlenet-bilstm": TableRun(
        "googlenet-bilstm", "apnea-ecg", first_folds(1, 5), SHORT, {"units": 64}, 4
    ),
    "abdomen-cnn": TableRun(
        "abdomen-cnn", "apnea-ecg", first_folds(1, 3), {"epochs": 1, "batch": 16}
    ),
    "abdomen-cnn-narrow": TableRun(
        "abdomen-cnn",
        "apnea-ecg",
        first_folds(1, 3),
        {"epochs": 4, "batch": 16, "learning_rate": 0.001},
        {"filters": [8, 4, 4], "dropout": 0.1},
    ),
}


def _nights(recipe: str, dataset: str, data: Mapping[str, Path]) -> list[LabelledNight]:
    nights = load_nights([data[dataset]], load_recipe(recipe).wanted)
    nights = [night for night in nights if night.dataset == dataset]
    if not nights:
        raise ApneaEdgeError(f"{data[dataset]} is not the data set {dataset}")
    return nights


def trained(name: str, data: Mapping[str, Path], work: Path) -> Bundle:
    """The run's last model, with the int8 figures of all its splits as its accuracy."""
    if not (work / name).is_dir():
        run = RUNS[name]
        recipe = load_recipe(run.recipe)
        recipe = replace(
            recipe,
            training=replace(recipe.training, **run.training),
            options={**recipe.options, **run.options},
        )
        with whole_folder(work / name) as folder:
            outcomes = []
            for training, test in run.split(_nights(run.recipe, run.dataset, data)):
                step = math.ceil(len(training) / (run.calibration_nights or len(training)))
                bundle = train_bundle(recipe, training, folder, calibration=training[::step])
                outcomes += run_nights(bundle, test)
            save_copy(replace(bundle, accuracy=summarize(outcomes)), folder)
    return load_bundle(work / name)


def kept(path: Path, compute: Callable[[], Any]) -> Any:
    """What `compute` gives, stored as JSON for the next time."""
    if not path.exists():
        text = json.dumps(compute())
        with whole_file(path) as scratch:
            scratch.write_text(text, encoding="utf-8")
    return json.loads(path.read_bytes())


def baselines(data: Mapping[str, Path], work: Path) -> Any:
    """The classical classifiers' figures on HuGCDN, with the input of `spo2`."""
    check_installed("sklearn", "train")
    from apnea_edge.models.baselines import cross_validate_baselines

    spec = load_recipe("spo2").spec
    return kept(
        work / "baselines.json",
        lambda: cross_validate_baselines(spec, _nights("spo2", "hugcdn", data), FOLDS),
    )
