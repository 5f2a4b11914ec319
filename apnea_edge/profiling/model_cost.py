"""What one step of a network costs, read from its int8 TFLite file."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from apnea_edge.bundle import Bundle
from apnea_edge.engines import micro
from apnea_edge.engines.graph import Graph, Operator, read_graph
from apnea_edge.errors import ApneaEdgeError

# TFLite Micro's own records, rounded up from what it allocates on a 64-bit host.
_ARENA_FIXED_BYTES = 2048
_ARENA_OPERATOR_BYTES = 256
_ARENA_TENSOR_BYTES = 32
_ARENA_CHANNEL_BYTES = 8


@dataclass(frozen=True, slots=True)
class Layer:
    """One operator of the network, with its work and its weights."""

    name: str
    operator: str
    shape: tuple[int, ...]  # of its output
    macs: int
    constant_bytes: int  # a constant that layers share counts for the first


@dataclass(frozen=True, slots=True)
class ModelCost:
    """The size of a network, and the work and memory of one step.

    A model that scores minutes steps in every second window.
    """

    model_bytes: int
    layers: tuple[Layer, ...]
    elements: int  # values that the layers without weights pass over
    arena_bytes: int
    arena_source: str  # `measured` from TFLite Micro on this host, or `estimated`
    micro_fault: str | None  # why TFLite Micro cannot run the model

    @property
    def macs(self) -> int:
        """Multiply-accumulates in one step."""
        return sum(layer.macs for layer in self.layers)

    @property
    def operators(self) -> dict[str, int]:
        """How often each kind of operator occurs."""
        return dict(Counter(layer.operator for layer in self.layers))


def count_macs(operator: Operator) -> int:
    """Multiply-accumulates, with those on padding, as MLPerf Tiny counts them."""
    inputs, outputs = operator.inputs, sum(tensor.size for tensor in operator.outputs)
    match operator.name:
        case "CONV_2D" | "CONV_3D" | "DEPTHWISE_CONV_2D" | "FULLY_CONNECTED":
            return outputs * inputs[1].size // operator.outputs[0].shape[-1]
        case "TRANSPOSE_CONV":
            return inputs[2].size * inputs[1].size // inputs[2].shape[-1]
        case "BATCH_MATMUL":
            return outputs * inputs[0].shape[-2 if operator.options.get("adj_x") else -1]
        case "UNIDIRECTIONAL_SEQUENCE_LSTM":
            matrices = [one for one in inputs[1:] if one.data is not None and len(one.shape) == 2]
            return math.prod(inputs[0].shape[:-1]) * sum(one.size for one in matrices)
    return 0


def estimate_arena(graph: Graph) -> int:
    """The most that is alive at once, plus the runtime's records."""
    last_use = {t.index: place for place, op in enumerate(graph.operators) for t in op.inputs}
    last_use |= {tensor.index: len(graph.operators) for tensor in graph.outputs}
    alive, peak = list(graph.inputs), 0
    for place, operator in enumerate(graph.operators):
        alive = [one for one in alive if last_use.get(one.index, 0) >= place]
        alive += operator.outputs
        peak = max(peak, sum(one.size * (1 if one.dtype == "int8" else 4) + 16 for one in alive))
    channels = sum(op.outputs[0].shape[-1] for op in graph.operators if count_macs(op))
    return (
        peak
        + sum(estimate_arena(body) for op in graph.operators for body in op.subgraphs[1:])
        + _ARENA_FIXED_BYTES
        + _ARENA_OPERATOR_BYTES * len(graph.operators)
        + _ARENA_TENSOR_BYTES * len(graph.tensors)
        + _ARENA_CHANNEL_BYTES * channels
    )


def _with_repeats(graph: Graph, times: int = 1) -> Iterator[tuple[Operator, int]]:
    """Each operator, with how often it runs. A loop of unknown length counts once."""
    for operator in graph.operators:
        yield operator, times
        for body in operator.subgraphs[1:]:
            yield from _with_repeats(body, times * (operator.repeats or 1))


def model_cost(bundle: Bundle) -> ModelCost:
    """Count the cost of a bundle's int8 network."""
    model = bundle.read("tflite")
    graph = read_graph(model)
    layers, counted, elements = [], set(), 0
    for operator, repeats in _with_repeats(graph):
        constants = {
            one.index: one.data.nbytes
            for one in operator.inputs
            if one.data is not None and one.index not in counted
        }
        counted |= set(constants)
        macs = repeats * count_macs(operator)
        shape = operator.outputs[0].shape if operator.outputs else ()
        layers.append(Layer(operator.layer, operator.name, shape, macs, sum(constants.values())))
        if not macs:
            elements += repeats * max(one.size for one in operator.inputs + operator.outputs)
    fault = None
    try:
        arena, source = micro.arena_bytes(model), "measured"
    except ApneaEdgeError as error:
        arena, source = estimate_arena(graph), "estimated"
        fault = str(error) if isinstance(error, micro.UnsupportedModelError) else None
    return ModelCost(len(model), tuple(layers), elements, arena, source, fault)


def fused_cost(bundles: Sequence[Bundle]) -> ModelCost:
    """The cost of one or several networks, each of which steps once and has its own arena."""
    costs = list(map(model_cost, bundles))
    return ModelCost(
        sum(cost.model_bytes for cost in costs),
        tuple(layer for cost in costs for layer in cost.layers),
        sum(cost.elements for cost in costs),
        sum(cost.arena_bytes for cost in costs),
        "measured" if all(cost.arena_source == "measured" for cost in costs) else "estimated",
        next((cost.micro_fault for cost in costs if cost.micro_fault), None),
    )
