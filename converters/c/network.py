"""Generate the network's C from an int8 TFLite model."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from apnea_edge.bundle import Bundle
from apnea_edge.converters.c import elementwise, layers, movement
from apnea_edge.converters.c.program import SLACK, Buffer, Place, Program, UnsupportedError
from apnea_edge.converters.c.render import HERE, copy, render
from apnea_edge.engines.graph import Graph, Operator, Tensor, read_graph
from apnea_edge.engines.litert import open_interpreter
from apnea_edge.engines.tensors import Roles, find_roles
from apnea_edge.errors import GateError

_KINDS: dict[Callable[[Program, Operator], None], str] = {
    layers.convolution: "CONV_2D DEPTHWISE_CONV_2D",
    layers.dense: "FULLY_CONNECTED",
    layers.pool: "AVERAGE_POOL_2D MAX_POOL_2D",
    elementwise.unary: "ABS ELU GELU HARD_SWISH LEAKY_RELU LOGISTIC QUANTIZE RELU RELU6 "
    "RELU_0_TO_1 RELU_N1_TO_1 TANH",
    elementwise.binary: "ADD MAXIMUM MINIMUM MUL SUB",
    elementwise.reduce: "MEAN REDUCE_MAX SUM",
    elementwise.softmax: "SOFTMAX",
    movement.reshape: "EXPAND_DIMS RESHAPE SQUEEZE",
    movement.transpose: "TRANSPOSE",
    movement.reverse: "REVERSE_V2",
    movement.plain_slice: "SLICE",
    movement.strided_slice: "STRIDED_SLICE",
    movement.split: "SPLIT SPLIT_V UNPACK",
    movement.join: "CONCATENATION PACK",
    movement.pad: "PAD PADV2",
}
OPERATORS = {name: lower for lower, names in _KINDS.items() for name in names.split()}


@dataclass(frozen=True, slots=True)
class Network:
    """A bundle's int8 model, and which of its tensors is which."""

    content: bytes
    graph: Graph
    roles: Roles

    @classmethod
    def of(cls, bundle: Bundle) -> "Network":
        """Read a bundle's TFLite model. Raises GateError unless its ends are int8."""
        content = bundle.read("tflite")
        graph = read_graph(content)
        if any(end.dtype != "int8" or not end.scales for end in graph.inputs + graph.outputs):
            raise GateError(f"the TFLite model of {bundle.folder} is not int8")
        inputs, outputs = [t.shape for t in graph.inputs], [t.shape for t in graph.outputs]
        return cls(content, graph, find_roles(inputs, outputs, bundle.spec))

    @property
    def window(self) -> Tensor:
        """The input that takes the samples."""
        return self.graph.inputs[self.roles.window]

    @property
    def answer(self) -> Tensor:
        """The output that gives the probabilities."""
        return self.graph.outputs[self.roles.answer]

    @property
    def state(self) -> Tensor | None:
        """The input that takes a step model's state."""
        return None if self.roles.state is None else self.graph.inputs[self.roles.state]


def refusal(operator: Operator, cause: str) -> GateError:
    """The error for an operator that cannot be exported."""
    return GateError(f"the operator {operator.name} in the layer {operator.layer!r} {cause}")


def lower(network: Network) -> Program:
    """The kernel calls that run a network. Raises GateError for an operator with no kernel."""
    for operator in network.graph.operators:
        if operator.name not in OPERATORS:
            raise refusal(operator, "is not supported in C; docs/embedded.md lists those that are")
    open_interpreter(network.content, reference=True)  # checks that the shapes fit together
    program = Program()
    program.places[network.window.index] = Place(Buffer(0, "input"))
    if network.state:
        program.places[network.state.index] = Place(Buffer(0, "network->state"))
    for operator in network.graph.operators:
        program.layer = f"{operator.name}: {operator.layer[-70:]}"
        try:
            OPERATORS[operator.name](program, operator)
        except UnsupportedError as error:
            raise refusal(operator, f"cannot be exported to C: it {error}") from error
    program.layer = "results"
    program.call("memcpy", "outputs", program.read(network.answer), network.answer.size)
    if network.roles.next_state is not None:
        following = network.graph.outputs[network.roles.next_state]
        program.call("memmove", "network->state", program.read(following), following.size)
    return program


def write_network(network: Network, folder: Path) -> None:
    """Write `apnea_network.c`, its header and the kernels."""
    program = lower(network)
    values = {"network": network, "program": program, "arena": program.plan(), "slack": SLACK}
    copy((HERE / "library" / "kernels").iterdir(), folder)
    for name in ("apnea_network.h", "apnea_network.c"):
        render(HERE / "templates" / f"{name}.jinja", folder, **values)
