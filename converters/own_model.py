"""Describe a user's own Keras model as a bundle."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from apnea_edge.bundle import Bundle
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.signals.table import SIGNALS
from apnea_edge.spec import EventRule, Input, Spec

RESTING = {"spo2": 96, "pulse": 60, "rr_ms": 1000}  # assumed before the first sample
# A waveform has no event rule that is known to suit an unknown model.
WITH_EVENT_RULE = ("spo2",)


@dataclass(frozen=True, slots=True)
class Feeding:
    """The model gets `(sample - offset) * scale` for the latest samples of each signal."""

    signals: tuple[str, ...] = ("spo2",)
    rate_hz: float = 1.0
    offset: float = 0.0
    scale: float = 1.0
    threshold: float = 0.5
    delay_windows: int = 0


def describe(model: Any, path: Path, feeding: Feeding) -> Bundle:
    """The bundle, still without files, that feeds `model` as `feeding` says."""
    if not getattr(model, "built", False) or not getattr(model, "inputs", None):
        raise ApneaEdgeError(f"{path} has no input shape; start the model with keras.Input")
    if len(model.inputs) != 1 or len(model.outputs) != 1:
        raise ApneaEdgeError(f"{path} must have one input and one output")
    shape, answer = model.inputs[0].shape[1:], model.outputs[0].shape[1:]
    if None in shape:
        raise ApneaEdgeError(f"{path} has the input shape {shape}; int8 needs a fixed length")
    if None in answer or math.prod(answer) not in (1, 2):
        raise ApneaEdgeError(
            f"{path} has the output shape {answer}; it needs one sigmoid or two softmax values"
        )
    channels = len(feeding.signals)
    if shape[-1] != channels and (channels > 1 or (len(shape) > 1 and shape[-1] <= 8)):
        raise ApneaEdgeError(
            f"{path} has the input shape {shape}, channels last, and {channels} --signal is named"
        )
    try:
        spec = Spec(
            tuple(_input(signal, feeding) for signal in feeding.signals),
            feeding.rate_hz,
            math.prod(shape) // channels,
            delay_windows=feeding.delay_windows,
            threshold=feeding.threshold,
            events=EventRule(per_minute=feeding.signals[0] not in WITH_EVENT_RULE),
        )
    except (ValueError, OverflowError) as error:
        raise ApneaEdgeError(str(error)) from error
    return Bundle(path.parent, path.stem, spec, f"Converted from {path.name}")


def _input(signal: str, feeding: Feeding) -> Input:
    units = SIGNALS[signal].raw_steps
    offset = round(feeding.offset * units)
    rest = RESTING[signal] * units if signal in RESTING else None
    return Input(signal, "raw", offset=offset, gain=feeding.scale / units, rest=rest)
