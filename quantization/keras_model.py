"""Load, save and run the float Keras model."""

import logging
import math
import os
import re
import sys
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np

from apnea_edge.arrays import Floats32, Ints
from apnea_edge.engines.tensors import Roles, find_roles, to_real
from apnea_edge.errors import ApneaEdgeError, require
from apnea_edge.quiet import no_native_messages
from apnea_edge.spec import Spec

BATCH_VALUES = 1 << 17


@contextmanager
def quietly() -> Iterator[None]:
    """TensorFlow and the converters log much that a user cannot act on."""
    logging.disable(logging.CRITICAL)
    try:
        with no_native_messages(2), redirect_stdout(StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(logging.NOTSET)


def import_keras() -> Any:
    """Keras on TensorFlow, or the message that names the extra."""
    if "keras" not in sys.modules:
        os.environ["KERAS_BACKEND"] = "tensorflow"
        os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
        # oneDNN is many times slower on long, narrow kernels, and varies its order of summing.
        os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")
    with quietly():
        require("tensorflow", "train")
        return require("keras", "train")


def load_model(content: bytes) -> Any:
    """A `.keras` file's model, in safe mode: code stored in the file is refused, not run."""
    keras = import_keras()
    with tempfile.TemporaryDirectory() as folder, quietly():
        path = Path(folder, "model.keras")
        path.write_bytes(content)
        try:
            return keras.saving.load_model(path, compile=False, safe_mode=True)
        except Exception as error:  # a damaged file fails in many ways inside the library
            text = " ".join(str(error).split())
            if "lambda" in text.lower():
                cause = "it has a Lambda layer, whose code is not run; use built-in layers"
            elif not content.startswith(b"PK") or "zip" in text.lower():
                cause = "it is damaged, or not in the .keras format"
            else:
                cause = text[:200]
            raise ApneaEdgeError(f"the Keras model cannot be loaded: {cause}") from error


def model_bytes(model: Any) -> bytes:
    """The model as a `.keras` file."""
    with tempfile.TemporaryDirectory() as folder, quietly():
        path = Path(folder, "model.keras")
        model.save(path)
        return path.read_bytes()


def single_shapes(tensors: Sequence[Any]) -> list[tuple[int, ...]]:
    """The shapes of Keras tensors, with a batch of one."""
    return [(1, *tensor.shape[1:]) for tensor in tensors]


def roles_of(model: Any, spec: Spec) -> Roles:
    """Which of a Keras model's inputs and outputs is which."""
    return find_roles(single_shapes(model.inputs), single_shapes(model.outputs), spec)


def as_function(model: Any, batch: int | None = 1) -> Any:
    """The model as a traced function from its inputs to a list of its outputs."""
    import tensorflow as tf

    def call(*inputs: Any) -> Any:
        return tf.nest.flatten(
            model(list(inputs) if len(inputs) > 1 else inputs[0], training=False)
        )

    names = ("window", "state") if len(model.inputs) == 1 else [t.name for t in model.inputs]
    signature = [
        tf.TensorSpec((batch, *tensor.shape[1:]), tf.float32, name)
        for tensor, name in zip(model.inputs, names, strict=False)
    ]
    return tf.function(call, input_signature=signature, autograph=False)


def run_float(
    model: Any, spec: Spec, runs: Sequence[Ints]
) -> tuple[list[Floats32], list[list[Floats32]]]:
    """Step through each run of features from an empty state.

    Returns each run's outputs, and for each run the tensors that the model was fed, by input.
    """
    roles = roles_of(model, spec)
    call = as_function(model, None)
    shape = model.inputs[roles.window].shape[1:]
    windows = [to_real(run, spec).reshape(-1, *shape) for run in runs]
    one_by_one = model.inputs[0].shape[0] == 1
    if roles.state is None or roles.next_state is None:
        size = 1 if one_by_one else max(1, BATCH_VALUES // math.prod(shape))
        outputs = [
            np.concatenate([call(run[at : at + size])[0] for at in range(0, len(run), size)])
            for run in windows
        ]
        return [one.reshape(len(one), -1) for one in outputs], [[run] for run in windows]
    if one_by_one and len(runs) > 1:
        singles = [run_float(model, spec, [run]) for run in runs]
        return [one[0][0] for one in singles], [one[1][0] for one in singles]

    # The runs advance side by side as one batch; a finished one repeats its last window.
    state = np.zeros((len(runs), *model.inputs[roles.state].shape[1:]), np.float32)
    answers, states = [], []
    for step in range(max(map(len, windows))):
        window = np.stack([run[min(step, len(run) - 1)] for run in windows])
        results = call(*((window, state) if roles.window == 0 else (state, window)))
        states.append(state)
        answers.append(results[roles.answer].numpy().reshape(len(runs), -1))
        state = results[roles.next_state].numpy()
    all_answers, all_states = np.stack(answers, 1), np.stack(states, 1)
    fed = [[run, all_states[place, : len(run)]] for place, run in enumerate(windows)]
    return (
        [all_answers[place, : len(run)] for place, run in enumerate(windows)],
        [pair if roles.window == 0 else pair[::-1] for pair in fed],
    )


def layer_named_in(model: Any, text: str) -> str | None:
    """The layer that a converter's tensor name or message refers to, as `'name' (Class)`."""
    # Keras adds _1 to a layer's name in a graph, so `dense_1` there may be the layer `dense`.
    layers = {layer.name: layer for layer in model._flatten_layers() if layer is not model}
    leaves = {name: one for name, one in layers.items() if not hasattr(one, "layers")}
    for scope in re.findall(r"([\w.-]+)/", text):
        for name in (re.sub(r"_1(_\d+|/\d+)?$", "", scope), scope):
            if name in leaves:
                return f"{name!r} ({type(leaves[name]).__name__})"
    return None
