"""The table of ONNX operators, and the walk that applies their rules.

A rule takes the builder, the node and its inputs, each a view or a constant array. It returns a
view for each output. A new operator is one function and one row in its module's `RULES`.
"""

from collections.abc import Sequence

import numpy as np

from apnea_edge.engines.graph import Graph, Tensor
from apnea_edge.errors import GateError
from apnea_edge.quantization.lowering import (
    activations,
    arithmetic,
    movement,
    products,
    recurrent,
    reductions,
    sliding,
)
from apnea_edge.quantization.lowering.builder import GraphBuilder, integers
from apnea_edge.quantization.lowering.fusing import fused
from apnea_edge.quantization.lowering.views import LoweringError, TensorView, Value
from apnea_edge.quantization.onnx_graph.nodes import Array, FoldedGraph, OnnxNode
from apnea_edge.quantization.onnx_graph.patterns import with_whole_layers
from apnea_edge.quantization.onnx_graph.refusals import refusal
from apnea_edge.quantization.onnx_graph.writing import MASKED_BELOW
from apnea_edge.quantization.tflite.graph_edits import Inspector, substitute

TOLERANCE = 0.01  # of the largest value; far below the rounding of int8
MOST_NAMED_OPERATORS = 3
_REALS = (np.float16, np.float32, np.float64)
_MODULES = (activations, arithmetic, movement, products, recurrent, reductions, sliding)
RULES = {op: rule for module in _MODULES for op, rule in module.RULES.items()}


class Lowering:
    """An ONNX graph restated as float TFLite.

    Attributes:
        graph: The TFLite graph, whose tensors are named after the user's layers.
    """

    def __init__(self, source: FoldedGraph) -> None:
        """Apply each node's rule. Raises GateError, which names what has none."""
        self._source = source
        self._build = build = GraphBuilder(with_whole_layers(source), "input")
        _check_operators(build.source.nodes)
        self._inputs = [build.declare(source.trial[name].shape) for name in source.inputs]
        self._views = {
            name: TensorView.of(tensor, tensor.shape)
            for name, tensor in zip(source.inputs, self._inputs, strict=True)
        }
        for node in build.source.nodes:
            build.layer = node.layer
            try:
                self._apply(node)
            except LoweringError as error:
                raise refusal(node.op, node.layer, str(error)) from error
        self.graph = fused(build.operators, self._inputs, list(map(self._output, source.outputs)))

    def _apply(self, node: OnnxNode) -> None:
        source = self._build.source
        names = [name for name in (*node.inputs[:1], *node.outputs[:1]) if name in source.trial]
        if any(source.trial[name].dtype not in _REALS for name in names):
            raise LoweringError("works on values that are no real numbers")
        if not all(source.trial[name].size for name in names):
            raise LoweringError("works on an empty tensor")
        for name, value in node.attributes.items():
            numbers = value if isinstance(value, list | tuple) else [value]
            # ONNX Runtime cuts some of these to 32 bits, and so lets a damaged one pass.
            if any(isinstance(number, int) and abs(number) >> 31 for number in numbers):
                raise LoweringError(f"has an attribute `{name}` that is out of range")
        results = RULES[node.op](self._build, node, *map(self._value, node.inputs))
        results = results if isinstance(results, list) else [results]
        given = zip(node.outputs, results, strict=False)
        self._views |= {name: view for name, view in given if name and view is not None}

    def _value(self, name: str) -> Value | None:
        return self._view(name) if name in self._source.trial else self._source.constants.get(name)

    def _view(self, name: str) -> TensorView:
        if name not in self._views:
            node = next(node for node in self._source.nodes if name in node.outputs)
            raise refusal(node.op, node.layer, "gives places or statistics; use only its values")
        return self._views[name]

    def _output(self, name: str) -> Tensor:
        """Give the tensor of an output, which cannot be an input's too."""
        tensor = self._build.tensor(self._view(name))
        if tensor in self._inputs:
            return self._build.add("RESHAPE", [tensor, integers(tensor.shape)], tensor.shape)
        return tensor

    def check(
        self, samples: Sequence[Sequence[Array]], expected: Sequence[Sequence[Array]]
    ) -> None:
        """Raise GateError unless the graph gives the expected outputs for each sample's inputs."""
        inspector = Inspector(self.graph, watched=self.graph.outputs)
        reach = max(float(np.abs(one).max()) for outputs in expected for one in outputs)
        for sample, outputs in zip(samples, expected, strict=True):
            values = inspector.run(sample)
            for tensor, wanted in zip(self.graph.outputs, outputs, strict=True):
                if not _is_close(values[tensor], wanted, reach):
                    node = self._first_difference(sample)
                    raise refusal(
                        node.op,
                        node.layer,
                        "gives other values in TFLite than in ONNX Runtime, even in float; if it "
                        "scales the window, leave that out of the model and use --normalize",
                    )

    def _first_difference(self, sample: Sequence[Array]) -> OnnxNode:
        source = self._source
        given = {
            name: value.astype(source.trial[name].dtype)
            for name, value in zip(source.inputs, sample, strict=True)
        }
        expected = source.run(source.nodes, given)
        tensors = tuple({view.tensor for view in self._views.values()} - set(self._inputs))
        whole = Graph(tuple(self._build.operators), tuple(self._inputs), tensors)
        values = Inspector(substitute(whole, {})).run(sample)
        for node in source.nodes:
            for name in self._views.keys() & set(node.outputs):
                view = self._views[name]
                found = values[view.tensor].ravel()[view.index]
                wanted = expected[name].clip(MASKED_BELOW)
                if not _is_close(found.clip(MASKED_BELOW), wanted, np.abs(wanted).max()):
                    return node
        return source.nodes[-1]


def _is_close(found: Array, expected: Array, reach: float) -> bool:
    return found.shape == expected.shape and np.allclose(found, expected, 0, TOLERANCE * reach)


def _check_operators(nodes: Sequence[OnnxNode]) -> None:
    """Name several operators that have no rule at once, so that one more export mends all."""
    unknown: dict[str, str] = {}
    for node in nodes:
        if node.op not in RULES:
            unknown.setdefault(node.op, node.layer)
    if unknown:
        causes = [str(refusal(op, layer)) for op, layer in unknown.items()]
        raise GateError("; ".join(causes[:MOST_NAMED_OPERATORS]))
