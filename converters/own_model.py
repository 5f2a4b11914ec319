"""Describe a user's own Keras model as a bundle."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from apnea_edge.bundle import Bundle
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.signals.table import SIGNALS, SPO2
from apnea_edge.spec import EventRule, Input, Spec
from apnea_edge.streaming.features import RAW


@dataclass(frozen=True, slots=True)
class ModelFlags:
    """What the user says about a model file: what it takes, and how its answer is read."""

    signals: tuple[str, ...] = (SPO2.name,)
    rate_hz: float = 1.0
    offset: float = 0.0
    scale: float = 1.0
    threshold: float = 0.5
    delay_windows: int = 0


def describe(model: Any, path: Path, flags: ModelFlags) -> Bundle:
    """The bundle, still without files, that feeds `model` as `flags` say."""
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
    channels = len(flags.signals)
    if shape[-1] != channels and (channels > 1 or (len(shape) > 1 and shape[-1] <= 8)):
        raise ApneaEdgeError(
            f"{path} has the input shape {shape}, channels last, and {channels} --signal is named"
        )
    try:
        spec = Spec(
            tuple(_input(signal, flags) for signal in flags.signals),
            flags.rate_hz,
            math.prod(shape) // channels,
            delay_windows=flags.delay_windows,
            threshold=flags.threshold,
            # A waveform has no event rule that is known to suit an unknown model.
            events=EventRule(per_minute=flags.signals[0] != SPO2.name),
        )
    except (ValueError, OverflowError) as error:
        raise ApneaEdgeError(str(error)) from error
    return Bundle(path.parent, path.stem, spec, f"Converted from {path.name}")


def _input(signal: str, flags: ModelFlags) -> Input:
    steps, resting = SIGNALS[signal].raw_steps, SIGNALS[signal].resting
    rest = None if resting is None else round(resting * steps)
    return Input(signal, RAW, "level", round(flags.offset * steps), flags.scale / steps, rest=rest)
