"""`convert --to tflm`: our front end and event logic around a model that TFLite Micro runs."""

import importlib.util
import math
from pathlib import Path

import numpy as np

from apnea_edge.bundle import Bundle
from apnea_edge.converters.c.library import write_project
from apnea_edge.converters.c.network import Network, refusal
from apnea_edge.converters.c.pipeline import write_pipeline
from apnea_edge.converters.c.render import render
from apnea_edge.engines import micro
from apnea_edge.engines.graph import Graph
from apnea_edge.errors import GateError

HERE = Path(__file__).parent
# What follows `Add` in the methods of MicroMutableOpResolver.
_METHODS = """Abs Add AveragePool2D BatchMatMul Concatenation Conv2D DepthwiseConv2D Elu ExpandDims
    FullyConnected Gather HardSwish LeakyRelu Logistic Maximum MaxPool2D Mean Minimum MirrorPad Mul
    Pack Pad PadV2 Prelu Quantize ReduceMax Relu Relu6 Reshape ResizeNearestNeighbor Rsqrt Slice
    Softmax Split SplitV SquaredDifference Squeeze StridedSlice Sub Sum Tanh Transpose
    TransposeConv Unpack"""
METHODS = {method.upper(): f"Add{method}" for method in _METHODS.split()}


def write_tflm(bundle: Bundle, folder: Path) -> None:
    """Fill an empty folder. Raises GateError for an operator or front end that is missing."""
    network = Network.of(bundle)
    write_pipeline(bundle, network, folder / "src")
    methods = set()
    for operator in network.graph.operators:
        if (key := operator.name.replace("_", "")) not in METHODS:
            raise refusal(operator, "is not supported on TFLite Micro")
        methods.add(METHODS[key])
    measured = importlib.util.find_spec("tflite_micro") is not None
    try:
        arena = micro.arena_bytes(network.content) if measured else estimate_arena(network.graph)
    except micro.UnsupportedModelError as error:
        raise GateError(str(error)) from error
    values = {
        "network": network,
        "model": np.frombuffer(network.content, np.uint8),
        "methods": sorted(methods),
        "measured": measured,
        "arena": math.ceil((arena + _tuned_scratch(network.graph)) / 256) * 256,
    }
    for name in ("apnea_network.h", "apnea_network.cc"):
        render(HERE / f"{name}.jinja", folder / "src", **values)
    write_project(bundle, folder, micro=True)


def estimate_arena(graph: Graph) -> int:
    """On the safe side: the tensors that are alive together, and the runtime's records."""
    first = {
        one.index: at for at, operator in enumerate(graph.operators) for one in operator.outputs
    }
    last = {one.index: at for at, operator in enumerate(graph.operators) for one in operator.inputs}
    alive = np.zeros(len(graph.operators), np.int64)
    for tensor in graph.tensors:
        if tensor.data is None:
            end = None if tensor in graph.outputs else last.get(tensor.index, len(alive)) + 1
            alive[first.get(tensor.index, 0) : end] += tensor.size + 16
    sums = (one.outputs[0].size for one in graph.operators if one.name in ("MEAN", "SUM"))
    records = 256 * len(graph.operators) + sum(48 + 8 * len(one.scales) for one in graph.tensors)
    return int(alive.max()) * 3 // 2 + 4 * max(sums, default=0) + records + 2048


def _tuned_scratch(graph: Graph) -> int:
    """CMSIS-NN takes two 16-bit patches for a convolution, and a sum for each dense unit."""
    patches, sums = [0], 0
    for operator in graph.operators:
        if "CONV" in operator.name:
            patches.append(math.prod(operator.inputs[1].shape[1:]))
        elif operator.name == "FULLY_CONNECTED":
            sums += operator.inputs[1].shape[0]
    return 4 * (max(patches) + sums) + 256
