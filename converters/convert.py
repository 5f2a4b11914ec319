"""Make a bundle in the asked formats, or leave nothing behind."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from apnea_edge.atomic import whole_folder
from apnea_edge.bundle import Bundle
from apnea_edge.converters.int8 import Conversion, quantize_apart
from apnea_edge.converters.targets import EXPORTS
from apnea_edge.quantization.parity import Parity, check_parity


def convert(job: Conversion, formats: Sequence[str], out: Path, min_agreement: float) -> Bundle:
    """Write a bundle with the asked formats into `out`.

    A bundle's own int8 files serve as they are, unless there is new calibration data.
    """
    # TFLite is always made, as it is what `detect` runs by default.
    job = replace(job, kinds=("tflite", "onnx") if "onnx" in formats else ("tflite",))
    source = job.source
    with whole_folder(out) as folder:
        if (
            isinstance(source, Bundle)
            and set(job.kinds) <= set(source.parity)
            and not job.calibration
        ):
            kept = [kind for kind in ("keras", *job.kinds) if kind in source.hashes]
            bundle = replace(source, parity={kind: source.parity[kind] for kind in job.kinds})
            bundle = bundle.save(folder, {kind: source.read(kind) for kind in kept})
        else:
            bundle = quantize_apart(job, folder)
        for kind in job.kinds:
            check_parity(kind, Parity(**bundle.parity[kind]), min_agreement)
        for name in dict.fromkeys(formats):
            if name in EXPORTS:
                (folder / name).mkdir()
                EXPORTS[name].write(bundle, folder / name)
    return replace(bundle, folder=out)
