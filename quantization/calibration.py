"""The inputs on which int8 ranges are set, and on which parity is then measured."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from apnea_edge.arrays import Bools, Floats32, Ints
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.recordings.recording import Recording
from apnea_edge.spec import Spec
from apnea_edge.streaming.inputs import Inputs, model_inputs

MAX_VALUES = 1 << 23  # of model input, over all runs; more adds time and no information
MAX_SAMPLES = 1000
SAMPLE_VALUES = 1 << 19


@dataclass(frozen=True, slots=True)
class CalibrationRun:
    """Consecutive model steps of one night. Only the `scored` ones, which have signal, count."""

    features: Ints
    scored: Bools


def runs_of_recordings(spec: Spec, recordings: Sequence[Recording]) -> list[CalibrationRun]:
    """A stretch of each recording: all of it, unless the model's input is long."""
    return runs_of_inputs(spec, (model_inputs(spec, one) for one in recordings), len(recordings))


def runs_of_inputs(spec: Spec, nights: Iterable[Inputs], count: int) -> list[CalibrationRun]:
    """The same from the inputs of `count` nights."""
    steps = max(MAX_VALUES // (spec.length * len(spec.inputs) * count), 8)
    runs = []
    for inputs in nights:
        scored = np.flatnonzero(inputs.scored)
        if len(scored):
            first = max(int(scored[len(scored) // 2]) - steps // 2, 0)
            part = slice(first, first + steps)
            runs.append(CalibrationRun(inputs.features[part].astype(np.int64), inputs.scored[part]))
    if not runs:
        raise ApneaEdgeError("the calibration recordings hold no window with usable signal")
    return runs


def runs_of_array(spec: Spec, path: Path) -> list[CalibrationRun]:
    """A `.npy` file of model inputs, one per row, as the Keras model takes them."""
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise ApneaEdgeError(f"{path} is not a .npy file of numbers") from error
    size = spec.length * len(spec.inputs)
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "fiu":
        raise ApneaEdgeError(f"{path} is not a .npy file of numbers")
    if array.ndim < 2 or not len(array) or array[0].size != size:
        raise ApneaEdgeError(
            f"{path} has the shape {array.shape}; it needs one row of {size} values per input"
        )
    rows = np.asarray(array[:: -(-array.size // MAX_VALUES)], np.float64)
    features = rows.reshape(-1, spec.length, len(spec.inputs)) / [one.gain for one in spec.inputs]
    if not (np.abs(features) < 1 << 31).all():
        raise ApneaEdgeError(f"{path} holds values that are not finite, or far out of range")
    return [CalibrationRun(np.rint(features).astype(np.int64), np.ones(len(rows), bool))]


def choose_samples(
    runs: Iterable[CalibrationRun], fed: Iterable[Sequence[Floats32]]
) -> list[list[Floats32]]:
    """Evenly spread steps, and those with the lowest and highest window, with a batch of one."""
    parts = [[tensor[run.scored] for tensor in one] for run, one in zip(runs, fed, strict=True)]
    tensors = [np.concatenate(columns) for columns in zip(*parts, strict=True)]
    count = len(tensors[0])
    wanted = min(MAX_SAMPLES, max(SAMPLE_VALUES // tensors[0][0].size, 32), count)
    places = set(np.linspace(0, count - 1, wanted).astype(int).tolist())
    for tensor in tensors:
        flat = tensor.reshape(count, -1)
        places |= {int(flat.min(1).argmin()), int(flat.max(1).argmax())}
    return [[tensor[place : place + 1] for tensor in tensors] for place in sorted(places)]
