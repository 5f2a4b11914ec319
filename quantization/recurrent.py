"""Recurrent layers, whose loop has no int8 form.

TFLite gets them unrolled: its converter crashes on the loop. ONNX gets the loop, in float:
unrolled, it would store the weights once for each step.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

FLOAT_LSTM = "the ONNX model keeps its LSTM in float; only the layers around it are int8"


def lstm_names(model: Any) -> list[str]:
    """The names of a model's LSTM layers."""
    return [layer.name for layer in model._flatten_layers() if type(layer).__name__ == "LSTM"]


@contextmanager
def unrolled(model: Any, unroll: bool = True) -> Iterator[None]:
    """Trace the model's recurrent layers step by step, or else as loops."""
    # The first step has no use for the forget gate, and the converter may leave a SPLIT with an
    # unused output in float. A cell's implementation 1 computes each gate apart, with no SPLIT.
    settings = {"unroll": True, "implementation": 1} if unroll else {"unroll": False}
    before = [
        (layer, name, getattr(layer, name))
        for layer in model._flatten_layers()
        for name in settings
        if name in vars(layer)
    ]
    for layer, name, _ in before:
        setattr(layer, name, settings[name])
    try:
        yield
    finally:
        for layer, name, setting in before:
            setattr(layer, name, setting)
