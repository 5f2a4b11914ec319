"""Full-int8 TFLite: int8 weights, activations, inputs and outputs."""

from collections.abc import Sequence
from typing import Any

from apnea_edge.arrays import Floats32
from apnea_edge.engines.graph import read_graph
from apnea_edge.engines.tensors import find_roles
from apnea_edge.errors import GateError
from apnea_edge.quantization.keras_model import as_function, layer_named_in, quietly
from apnea_edge.quantization.recurrent import unrolled
from apnea_edge.spec import Spec

# TFLite Micro runs these without an error and with wrong results.
UNSAFE_OPERATORS = ("SPACE_TO_BATCH_ND", "BATCH_TO_SPACE_ND")


def to_tflite(model: Any, spec: Spec, samples: Sequence[Sequence[Floats32]]) -> bytes:
    """`samples` holds, for each calibration step, the model's inputs with a batch of one."""
    import tensorflow as tf
    from tensorflow.python.framework.convert_to_constants import convert_variables_to_constants_v2

    with quietly(), unrolled(model):
        # The batch is fixed at 1: a free one turns dilation into the unsafe operators.
        frozen = convert_variables_to_constants_v2(as_function(model).get_concrete_function())
        converter = tf.lite.TFLiteConverter.from_concrete_functions([frozen])
        converter.optimizations = [tf.lite.Optimize.DEFAULT]
        converter.representative_dataset = lambda: (list(sample) for sample in samples)
        converter.inference_input_type = converter.inference_output_type = tf.int8
        # Float operators are let through here, so that the check below can name their layer.
        kinds = tf.lite.OpsSet
        converter.target_spec.supported_ops = [kinds.TFLITE_BUILTINS_INT8, kinds.TFLITE_BUILTINS]
        try:
            content: bytes = converter.convert()
        except Exception as error:  # the converter's errors share no narrower base
            layer = layer_named_in(model, str(error))
            if layer:
                raise GateError(f"TFLite has no int8 operator for the layer {layer}") from error
            raise GateError(f"TFLite conversion failed: {str(error).strip()[:200]}") from error
    _check(content, model, spec)
    return content


def _check(content: bytes, model: Any, spec: Spec) -> None:
    graph = read_graph(content)
    for operator in graph.operators:
        floating = any("float" in one.dtype for one in (*operator.inputs, *operator.outputs))
        looping = operator.name in ("WHILE", "IF") or operator.name.startswith(("Flex", "CUSTOM"))
        if operator.name in ("DEQUANTIZE", "QUANTIZE") and floating:
            continue  # they only frame the operator to blame
        if floating or looping or operator.name in UNSAFE_OPERATORS:
            layer = layer_named_in(model, operator.layer + "/") or repr(operator.layer)
            raise GateError(f"TFLite has no int8 form of {operator.name}, in the layer {layer}")
    if any("float" in tensor.dtype for tensor in graph.tensors):
        raise GateError("a float tensor remains in the TFLite model")
    roles = find_roles([t.shape for t in graph.inputs], [t.shape for t in graph.outputs], spec)
    if roles.state is not None and roles.next_state is not None:
        before, after = graph.inputs[roles.state], graph.outputs[roles.next_state]
        if (before.scales, before.zero_points) != (after.scales, after.zero_points):
            raise GateError(
                "the state's input and output differ in scale, so it cannot be passed on"
            )
