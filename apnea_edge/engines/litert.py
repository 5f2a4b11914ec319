"""The int8 TFLite model on LiteRT, or on `tflite-runtime` where that is what is installed."""

import importlib
from typing import Any

import numpy as np

from apnea_edge.arrays import Floats, Ints
from apnea_edge.bundle import Bundle
from apnea_edge.engines.tensors import find_roles, multipliers, to_int8
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.quiet import no_native_messages


def open_interpreter(model: bytes, *, reference: bool = False) -> Any:
    """An interpreter on one thread, with XNNPACK or with the reference kernels."""
    for package in ("ai_edge_litert", "tflite_runtime"):
        try:
            runtime = importlib.import_module(f"{package}.interpreter")
            break
        except ImportError:
            continue
    else:
        raise ApneaEdgeError("no TFLite runtime is installed; run: pip install ai-edge-litert")
    kernels = runtime.OpResolverType.BUILTIN_REF if reference else runtime.OpResolverType.AUTO
    try:
        with no_native_messages(2):
            interpreter = runtime.Interpreter(
                model_content=model, num_threads=1, experimental_op_resolver_type=kernels
            )
            interpreter.allocate_tensors()
    except (ValueError, RuntimeError) as error:
        cause = " ".join(str(error).split())
        raise ApneaEdgeError(f"the TFLite model cannot be loaded: {cause}") from error
    return interpreter


class LiteRtEngine:
    """Runs a bundle's TFLite model on LiteRT."""

    def __init__(self, bundle: Bundle, *, reference: bool = False) -> None:
        """With `reference`, it uses the slow kernels that our C matches bit for bit."""
        self._interpreter = open_interpreter(bundle.read("tflite"), reference=reference)
        inputs = self._interpreter.get_input_details()
        outputs = self._interpreter.get_output_details()
        if any(tensor["dtype"] != np.int8 for tensor in inputs + outputs):
            raise ApneaEdgeError(f"the TFLite model of {bundle.folder} is not int8")
        roles = find_roles([t["shape"] for t in inputs], [t["shape"] for t in outputs], bundle.spec)
        self._window, self._answer = inputs[roles.window], outputs[roles.answer]
        scale, self._zero_point = self._window["quantization"]
        self._factors = multipliers(bundle.spec, scale)
        self._state: Any = None
        if roles.state is not None and roles.next_state is not None:
            state = inputs[roles.state]
            self._state = np.full(state["shape"], state["quantization"][1], np.int8)
            self._state_in, self._state_out = state["index"], outputs[roles.next_state]["index"]

    def run(self, features: Ints) -> Floats:
        """The outputs for each step of `features[step, time, channel]`."""
        windows = to_int8(features, self._factors, self._zero_point)
        interpreter, state = self._interpreter, self._state
        put, get, invoke = interpreter.set_tensor, interpreter.get_tensor, interpreter.invoke
        window_in, answer_out = self._window["index"], self._answer["index"]
        answers = []
        for window in windows.reshape(-1, *self._window["shape"]):
            put(window_in, window)
            if state is None:
                invoke()
            else:
                put(self._state_in, state)
                invoke()
                state = get(self._state_out)
            answers.append(get(answer_out))
        self._state = state
        scale, zero_point = self._answer["quantization"]
        steps = np.concatenate(answers).reshape(len(windows), -1).astype(np.float64)
        return (steps - int(zero_point)) * float(scale)
