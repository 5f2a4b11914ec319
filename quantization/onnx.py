"""Int8 ONNX in the QDQ form, with per-channel weights."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from apnea_edge.arrays import Floats32
from apnea_edge.errors import GateError, require
from apnea_edge.quantization.keras_model import as_function, layer_named_in, quietly
from apnea_edge.quantization.recurrent import unrolled

OPSET = 17
_MOVING = {
    *("QuantizeLinear", "DequantizeLinear", "Reshape", "Transpose", "Squeeze", "Unsqueeze"),
    *("Flatten", "Slice", "Concat", "Split", "Pad", "Gather", "Identity", "Expand", "Tile"),
}


def to_onnx(model: Any, samples: Sequence[Sequence[Floats32]], float_lstm: bool = False) -> bytes:
    """`samples` holds, for each calibration step, the model's inputs with a batch of one."""
    with quietly(), unrolled(model, False), tempfile.TemporaryDirectory() as folder:
        onnx, tf2onnx = require("onnx", "train"), require("tf2onnx", "train")
        tools = require("onnxruntime.quantization", "train")
        paths = [str(Path(folder, name)) for name in ("float.onnx", "ready.onnx", "int8.onnx")]
        function = as_function(model)
        try:
            graph = tf2onnx.convert.from_function(
                function, function.input_signature, opset=OPSET, output_path=paths[0]
            )[0].graph
            _refuse(model, [node for node in graph.node if not onnx.defs.has(node.op_type)])
            names = [tensor.name for tensor in graph.input]
            feeds = (dict(zip(names, sample, strict=True)) for sample in samples)

            class FormatReader:
                def get_next(self) -> dict[str, Floats32] | None:
                    return next(feeds, None)

            tools.quant_pre_process(paths[0], paths[1], skip_symbolic_shape=True)
            # With signed activations, ONNX Runtime leaves some convolutions in float.
            tools.quantize_static(
                paths[1],
                paths[2],
                FormatReader(),
                per_channel=True,
                activation_type=tools.QuantType.QUInt8,
                weight_type=tools.QuantType.QInt8,
                op_types_to_quantize=sorted(
                    {node.op_type for node in onnx.load(paths[1]).graph.node}
                ),
            )
        except GateError:
            raise
        except Exception as error:  # the converters' errors share no narrower base
            where = layer_named_in(model, str(error))
            cause = f"at the layer {where}" if where else str(error).strip()[:200]
            raise GateError(f"ONNX conversion failed: {cause}") from error
        quantized = onnx.load(paths[2])
    floating = float_nodes(quantized.graph)
    _refuse(model, [node for node in floating if not (float_lstm and node.op_type == "LSTM")])
    content: bytes = quantized.SerializeToString()
    return content


def float_nodes(graph: Any) -> list[Any]:
    """The operators that compute on values or weights which are not held in 8 bits."""
    float_type = 1
    weights = {one.name for one in graph.initializer if one.data_type == float_type}
    sources = {name: node for node in graph.node for name in node.output}

    def quantized(name: str) -> bool:
        source = sources.get(name)
        if source is None or source.op_type not in _MOVING:
            return False
        return bool(source.op_type == "DequantizeLinear" or quantized(source.input[0]))

    return [
        node
        for node in graph.node
        if node.op_type not in _MOVING
        and (
            node.op_type in ("LSTM", "GRU", "RNN", "Loop", "Scan", "If")
            or not any(map(quantized, node.input))
            or (node.op_type in ("Conv", "MatMul", "Gemm") and node.input[1] in weights)
        )
    ]


def _refuse(model: Any, nodes: Sequence[Any]) -> None:
    if nodes:
        node = nodes[0]
        layer = layer_named_in(model, " ".join([node.name, *node.output])) or repr(node.name)
        raise GateError(f"ONNX has no int8 form of {node.op_type}, in the layer {layer}")
