"""The figures of docs/spo2.md: `python benchmarks/spo2_accuracy.py FOLDS`.

FOLDS is the `folds` folder from `apnea-edge train spo2 --folds 5 --keep-folds`. The recordings are
those in the folder APNEA_EDGE_DATA. The exit status is 1 if a target is missed.
"""

import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from speed import peers_python

from apnea_edge import load_bundle
from apnea_edge.models.datasets import load_nights
from apnea_edge.models.datasets.labelled_night import Wanted
from apnea_edge.models.evaluation import by_subject, run_nights, summarize
from apnea_edge.models.metrics import level_counts, window_metrics
from apnea_edge.models.thresholds import labelled_windows, window_probabilities
from apnea_edge.quantization.calibration import runs_of_recordings
from apnea_edge.quantization.keras_files import load_model
from apnea_edge.quantization.quantize import quantize
from apnea_edge.recordings.recording import Channel
from apnea_edge.streaming.inputs import model_inputs

SETS = ("HuGCDN2014-OXI", "ucddb", "tao2025")
missed = []


def target(name, value, at_least=-np.inf, at_most=np.inf):
    """Print a figure beside its target, and note a miss."""
    met = at_least <= value <= at_most
    bound = f"at least {at_least}" if np.isfinite(at_least) else f"at most {at_most}"
    print(f"{name:52}{value:8.4f}  {bound}{'' if met else '  MISSED'}")
    if not met:
        missed.append(name)


def every_4_s(night):
    """The night as a ring would sample it."""
    values = night.recording.channels["spo2"].load().values
    channels = {"spo2": Channel.of("spo2", values[::4], 0.25)}
    return replace(night, recording=replace(night.recording, channels=channels))


def keras_scored(model, spec, nights):
    """Each night's labelled windows, as the float model scores them."""
    inputs = [model_inputs(spec, night.recording) for night in nights]
    return labelled_windows(nights, window_probabilities(model, spec, inputs), spec.threshold)


def sensitivity_at(outcomes, specificity):
    """The sensitivity at the lowest threshold that reaches this specificity."""
    counts = level_counts(by_subject(outcomes))[1].sum(0)
    below = counts.cumsum(1) / counts.sum(1, keepdims=True)
    return 1 - below[1, np.argmax(below[0] >= specificity)]


def peer_indices(outcome, folder):
    """Each peer's 3% falls per hour. They take no gaps, so those are cut out."""
    values = outcome.night.recording.channels["spo2"].load().values
    values = values[values >= 50]
    np.save(folder / "spo2.npy", values)
    command = [peers_python(), Path(__file__).with_name("_contenders.py"), "count_falls"]
    counts = subprocess.run(command, cwd=folder, check=True, capture_output=True).stdout.split()
    return [int(count) * 3600 / len(values) for count in counts]


def main(folds, data, scratch):
    """Score each night with the fold that left it out, and print the figures."""
    nights = load_nights([data / name for name in SETS], Wanted(["spo2"]))
    outcomes, slow, engines = [], [], {"keras": [], "tflite": [], "onnx": []}
    for folder in sorted(folds.iterdir()):
        bundle = load_bundle(folder)
        test = [night for night in nights if night.subject not in bundle.recipe["subjects"]]
        outcomes += run_nights(bundle, test)
        slow += run_nights(bundle, [every_4_s(night) for night in test if night.events])
        seen = [night.recording for night in nights if night.subject in bundle.recipe["subjects"]]
        model, runs = load_model(bundle.read("keras")), runs_of_recordings(bundle.spec, seen)
        with_onnx = quantize(model, bundle, runs, ["onnx"], scratch)
        test = [night for night in test if night.dataset == "hugcdn"]
        engines["keras"] += keras_scored(model, bundle.spec, test)
        engines["tflite"] += [one.scored() for one in run_nights(bundle, test)]
        engines["onnx"] += [one.scored() for one in run_nights(with_onnx, test, "onnx")]

    figures = {name: window_metrics(scored) for name, scored in engines.items()}
    target("HuGCDN AUC", figures["tflite"]["auc"], at_least=0.932)
    target("HuGCDN kappa", figures["tflite"]["kappa"], at_least=0.61)
    decisions = {name: np.hstack([one.decisions for one in engines[name]]) for name in engines}
    for kind in ("tflite", "onnx"):
        agreement = np.mean(decisions[kind] == decisions["keras"])
        target(f"{kind}: agreement with Keras", agreement, at_least=0.995)
        target(f"{kind}: AUC lost", figures["keras"]["auc"] - figures[kind]["auc"], at_most=0.002)

    def indices(group):
        return np.sort([one.summary.rei for one in outcomes if one.night.group == group])

    target("controls under 5", np.mean(indices("control") < 5), at_least=0.9)
    target("desaturating patients from 15", np.mean(indices("desaturating") >= 15), at_least=0.9)
    target("lowest index of a patient who hardly does", indices("hardly desaturating")[0], 5)
    print("controls:", indices("control"), "\nhardly:", indices("hardly desaturating"))

    timed = [one for one in outcomes if one.night.events]
    figures = summarize(timed)
    target("timed nights: index error", figures["index_error"], at_most=5)
    target("timed nights: AUC", figures["per_30s"]["auc"], at_least=0.89)
    target("timed nights: sensitivity at 88% specificity", sensitivity_at(timed, 0.88), 0.65)
    lost = figures["per_30s"]["auc"] - summarize(slow)["per_30s"]["auc"]
    target("timed nights: AUC lost at one sample in 4 s", lost, at_most=0.01)

    print(f"\n{'night':10}", "true ours at-4-s ODI3 pobm psgscoring o2ring-analyzer")
    rows = []
    for one, slowly in zip(timed, slow, strict=True):
        ours = (one.summary.rei, slowly.summary.rei, one.summary.oximetry.odi3)
        rows.append([one.true_index, *ours, *peer_indices(one, scratch)])
        print(f"{one.night.name:10}", *(f"{value:6.1f}" for value in rows[-1]))
    errors = np.abs(np.array(rows) - np.array(rows)[:, :1]).mean(0)
    print(f"{'error':10}", *(f"{value:6.1f}" for value in errors))


if __name__ == "__main__":
    if len(sys.argv) < 2 or "APNEA_EDGE_DATA" not in os.environ:
        print("Skipped: this needs APNEA_EDGE_DATA, and the folds of a training run.")
        sys.exit()
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(sys.argv[1]), Path(os.environ["APNEA_EDGE_DATA"]), Path(temporary))
    sys.exit(bool(missed))
