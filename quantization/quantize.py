"""From a Keras model to a bundle of int8 files whose parity has been measured."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from apnea_edge.bundle import Bundle
from apnea_edge.errors import ApneaEdgeError, GateError
from apnea_edge.quantization.calibration import CalibrationRun, choose_samples
from apnea_edge.quantization.keras_model import model_bytes, run_float
from apnea_edge.quantization.onnx import to_onnx
from apnea_edge.quantization.parity import measure_parity, run_int8
from apnea_edge.quantization.recurrent import FLOAT_LSTM, lstm_names
from apnea_edge.quantization.tflite import to_tflite


def quantize(
    model: Any,
    bundle: Bundle,
    runs: Sequence[CalibrationRun],
    kinds: Sequence[str],
    folder: Path,
    float_lstm: bool = False,
) -> Bundle:
    """Write `bundle` into `folder`, with the Keras model and its int8 forms of the given kinds."""
    notices = tuple(notice for notice in bundle.notices if notice != FLOAT_LSTM)
    if "onnx" in kinds and (names := lstm_names(model)):
        if not float_lstm:
            raise GateError(
                f"ONNX keeps the LSTM layer {names[0]!r} in float; accept that with --float-lstm"
            )
        notices += (FLOAT_LSTM,)
    bundle = replace(bundle, notices=notices)
    features = [run.features for run in runs]
    scored = np.concatenate([run.scored for run in runs])
    outputs, fed = run_float(model, bundle.spec, features)
    expected = np.concatenate(outputs)[scored].astype(np.float64)
    sums = expected.sum(1) if expected.shape[1] > 1 else np.ones(1)
    if not (expected.min() >= 0 and expected.max() <= 1 and np.allclose(sums, 1, atol=1e-3)):
        raise ApneaEdgeError("the model gives no probabilities; end it with a sigmoid or a softmax")
    samples = choose_samples(runs, fed)
    files = {"keras": model_bytes(model)}
    for kind in kinds:
        files[kind] = (
            to_tflite(model, bundle.spec, samples)
            if kind == "tflite"
            else to_onnx(model, samples, float_lstm)
        )
    bundle = bundle.save(folder, files)
    parity = {}
    for kind in kinds:
        found = np.concatenate(run_int8(bundle, kind, features))[scored]
        parity[kind] = asdict(measure_parity(bundle, kind, expected, found))
    return replace(bundle, parity=parity).save(folder, files)
