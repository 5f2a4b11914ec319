"""Quantize a Keras model in a child process: a converter can crash, or take all memory."""

import multiprocessing
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field, replace
from pathlib import Path

from apnea_edge.bundle import Bundle
from apnea_edge.converters.own_model import ModelFlags, describe
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.quantization.calibration import CalibrationRun, runs_of_array, runs_of_recordings
from apnea_edge.quantization.keras_model import load_model, quietly
from apnea_edge.quantization.quantize import quantize
from apnea_edge.recordings.read import read_recording
from apnea_edge.recordings.recording import Recording
from apnea_edge.recordings.simulate import simulate_night
from apnea_edge.signals.table import has_signals
from apnea_edge.spec import Spec

SIMULATED = "the int8 ranges come from a simulated night; convert again with --calibration"


@dataclass(frozen=True, slots=True)
class Conversion:
    """What to convert, into which formats, and on which data."""

    source: Bundle | Path  # a path names a user's `.keras` file, fed as `flags` say
    kinds: tuple[str, ...]
    calibration: tuple[Path, ...] = ()
    flags: ModelFlags = field(default_factory=ModelFlags)
    float_lstm: bool = False


def quantize_apart(job: Conversion, folder: Path) -> Bundle:
    """Write the job's bundle into `folder`."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        try:
            return pool.submit(_quantize, job, folder).result()
        except BrokenProcessPool as error:
            raise ApneaEdgeError("the converter crashed, or ran out of memory") from error


def _quantize(job: Conversion, folder: Path) -> Bundle:
    with quietly():
        if isinstance(job.source, Bundle):
            bundle, model = job.source, load_model(job.source.read("keras"))
        else:
            model = load_model(job.source.read_bytes())
            bundle = describe(model, job.source, job.flags)
        notices = tuple(notice for notice in bundle.notices if notice != SIMULATED)
        bundle = replace(bundle, notices=notices if job.calibration else (*notices, SIMULATED))
        runs = _calibration(job.calibration, bundle)
        return quantize(model, bundle, runs, job.kinds, folder, job.float_lstm)


def _calibration(paths: Sequence[Path], bundle: Bundle) -> list[CalibrationRun]:
    spec = bundle.spec
    if not paths:
        return runs_of_recordings(spec, [simulate_night(3, dict.fromkeys(spec.signals))])
    runs = [run for path in paths if path.suffix == ".npy" for run in runs_of_array(spec, path)]
    recordings = [one for path in paths if path.suffix != ".npy" for one in _recordings(path, spec)]
    return runs + (runs_of_recordings(spec, recordings) if recordings else [])


def _recordings(path: Path, spec: Spec) -> list[Recording]:
    """A file, or the files of a folder that hold the model's signals."""
    found, causes = [], []
    for file in sorted(path.rglob("[!.]*")) if path.is_dir() else [path]:
        part_of_record = (
            file != path and file.suffix != ".hea" and file.with_suffix(".hea").exists()
        )
        if file.is_dir() or part_of_record:
            continue
        try:
            recording = read_recording(file)
        except ApneaEdgeError as error:
            if file == path:
                raise
            causes.append(f" ({error})")
            continue
        if has_signals(spec.signals, recording.channels):
            found.append(recording)
    if not found:
        signals = " and ".join(spec.signals)
        raise ApneaEdgeError(f"{path} holds no recording of {signals}{''.join(causes[:1])}")
    return found
