"""A graph of ONNX nodes whose every shape is known, and a way to run some of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import onnxruntime
from numpy.typing import NDArray
from onnx import helper

IR_VERSION = 10  # the latest that ONNX Runtime 1.20 reads

Array: TypeAlias = NDArray[Any]


@dataclass(frozen=True, slots=True, eq=False)
class OnnxNode:
    """One operator that works on the samples.

    Attributes:
        op: Its type, such as `Conv`.
        inputs: Their names. An omitted one has an empty name.
        outputs: Likewise.
        layer: The user's name for the layer that it belongs to.
        attributes: With text as `str`.
        proto: As in the file. A node that stands for several has none.
    """

    op: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    layer: str
    attributes: Mapping[str, Any] = field(default_factory=dict)
    proto: Any = None


@dataclass(frozen=True, slots=True)
class FoldedGraph:
    """The nodes that lead from the samples to the answer. All else is in `constants`.

    Attributes:
        nodes: In the order in which they run.
        inputs: The names of the graph's inputs.
        outputs: The names of its outputs.
        constants: By name.
        trial: Every other value, as it came out in one trial run.
        opset: The version of the operators.
    """

    nodes: Sequence[OnnxNode]
    inputs: Sequence[str]
    outputs: Sequence[str]
    constants: Mapping[str, Array]
    trial: Mapping[str, Array]
    opset: int

    def variables(self, node: OnnxNode) -> list[str]:
        """List those inputs of a node that depend on the samples."""
        return [name for name in node.inputs if name in self.trial]

    def run(self, nodes: Sequence[OnnxNode], given: Mapping[str, Array]) -> dict[str, Array]:
        """Run some nodes on the given values, and return their outputs by name."""
        protos = [node.proto for node in nodes]
        return run_protos(protos, {**self.constants, **given}, self.opset)


def needed_nodes(nodes: Sequence[OnnxNode], outputs: Sequence[str]) -> list[OnnxNode]:
    """Leave out the nodes on which no output depends."""
    needed, kept = set(outputs), []
    for node in reversed(nodes):
        if needed.intersection(filter(None, node.outputs)):
            kept.append(node)
            needed.update(node.inputs)
    return kept[::-1]


def described(name: str, like: Array) -> Any:
    """Describe a graph's input or output that has the type and shape of an array."""
    return helper.make_tensor_value_info(
        name, helper.np_dtype_to_tensor_dtype(like.dtype), like.shape
    )


def model_of(graph: Any, opset: int) -> Any:
    """Wrap a `GraphProto` in a model."""
    versions = [helper.make_opsetid("", opset)]
    return helper.make_model(graph, opset_imports=versions, ir_version=IR_VERSION)


def open_session(model: Any, *, optimized: bool = True) -> Any:
    """Open a quiet session of ONNX Runtime, on one thread."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4
    if not optimized:
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    content = model.SerializeToString()
    # A fallback would only print a complaint, and try the same provider again.
    providers = ["CPUExecutionProvider"]
    return onnxruntime.InferenceSession(content, options, providers, enable_fallback=False)


def run_protos(protos: Sequence[Any], values: Mapping[str, Array], opset: int) -> dict[str, Array]:
    """Run `NodeProto`s in ONNX Runtime, on those of the values that they read."""
    outputs = [name for proto in protos for name in proto.output if name]
    read = {name for proto in protos for name in proto.input if name} - set(outputs)
    fed = {name: np.asarray(values[name], order="C") for name in read}
    graph = helper.make_graph(
        protos,
        "part",
        [described(name, value) for name, value in fed.items()],
        [helper.make_empty_tensor_value_info(name) for name in outputs],
    )
    results = open_session(model_of(graph, opset), optimized=False).run(outputs, fed)
    return dict(zip(outputs, results, strict=True))
