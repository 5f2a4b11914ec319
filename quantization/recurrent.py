"""Recurrent layers, whose loop has no int8 form.

TFLite gets them unrolled: its converter crashes on the loop. ONNX gets the loop, in float:
unrolled, it would store the weights once for each step.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

FLOAT_LSTM = "the ONNX model keeps its LSTM in float; only the layers around it are int8"


def lstm_names(model: Any) -> list[str]:
    return [layer.name for layer in model._flatten_layers() if type(layer).__name__ == "LSTM"]


@contextmanager
def unrolled(model: Any, unroll: bool = True) -> Iterator[None]:
    """Trace the model's recurrent layers step by step, or else as loops."""
    before = [(one, one.unroll) for one in model._flatten_layers() if hasattr(one, "unroll")]
    for layer, _ in before:
        layer.unroll = unroll
    try:
        yield
    finally:
        for layer, setting in before:
            layer.unroll = setting
