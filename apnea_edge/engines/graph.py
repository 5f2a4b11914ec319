"""The operators and tensors of a `.tflite` file, read without TensorFlow."""

import importlib
import math
import re
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from numpy.typing import NDArray

from apnea_edge.errors import ApneaEdgeError

_ENUM_OPTIONS = {"padding": "Padding", "fused_activation_function": "ActivationFunctionType"}
_NUMPY_TYPES = re.compile(r"bool|u?int(8|16|32|64)|float(16|32|64)")


@dataclass(frozen=True, slots=True, eq=False)
class Tensor:
    """A constant or an activation of the network.

    A quantized one has one scale, or one for each index along `quantized_axis`.
    """

    index: int
    name: str
    shape: tuple[int, ...]
    dtype: str  # as NumPy names it: int8, int32, float32
    scales: tuple[float, ...]
    zero_points: tuple[int, ...]
    quantized_axis: int
    data: NDArray[Any] | None  # of a constant, in its shape

    @property
    def size(self) -> int:
        """The number of values."""
        return math.prod(self.shape)


@dataclass(frozen=True, slots=True, eq=False)
class Operator:
    """One step of the network, named as in the TFLite schema.

    For example `CONV_2D`, with options such as `stride_w` and `padding`.
    """

    name: str
    inputs: tuple[Tensor, ...]  # without optional ones that are absent, such as a bias
    outputs: tuple[Tensor, ...]
    options: Mapping[str, Any]

    @property
    def layer(self) -> str:
        """The first of the layers that the converter merged into this operator."""
        return self.outputs[0].name.partition(";")[0] if self.outputs else ""


@dataclass(frozen=True, slots=True, eq=False)
class Graph:
    """A model's main graph, with its operators in the order in which they run."""

    tensors: tuple[Tensor, ...]
    operators: tuple[Operator, ...]
    inputs: tuple[Tensor, ...]
    outputs: tuple[Tensor, ...]


def read_graph(content: bytes) -> Graph:
    """Parse the bytes of a `.tflite` file. Constants are read-only views of `content`."""
    if content[4:8] != b"TFL3":
        raise ApneaEdgeError("the model is no TFLite file")
    try:
        model = tflite_schema().Model.GetRootAs(content, 0)
        main = model.Subgraphs(0)
        tensors = tuple(_tensor(model, main.Tensors(i), i) for i in range(main.TensorsLength()))
        operators = tuple(
            _operator(model, main.Operators(i), tensors) for i in range(main.OperatorsLength())
        )
        return Graph(tensors, operators, *_ends(main, tensors))
    except (struct.error, LookupError, ValueError, TypeError, AttributeError) as error:
        raise ApneaEdgeError(f"the TFLite model is damaged: {error}") from error


@cache
def tflite_schema() -> Any:
    """32-bit ARM has no LiteRT; there, the package `tflite` brings the same generated classes."""
    for module in ("ai_edge_litert.schema_py_generated", "tflite"):
        try:
            return importlib.import_module(module)
        except ImportError:
            continue
    raise ApneaEdgeError("reading a TFLite model needs its schema; run: pip install tflite")


@cache
def _names(enum: str) -> dict[int, str]:
    members = vars(getattr(tflite_schema(), enum)).items()
    return {value: name for name, value in members if not name.startswith("_")}


def _vector(table: Any, field: str) -> tuple[Any, ...]:
    if table is None or not getattr(table, f"{field}Length")():
        return ()
    return tuple(getattr(table, f"{field}AsNumpy")().tolist())


def _ends(table: Any, tensors: tuple[Tensor, ...]) -> list[tuple[Tensor, ...]]:
    return [
        tuple(tensors[index] for index in _vector(table, field) if index >= 0)
        for field in ("Inputs", "Outputs")
    ]


def _tensor(model: Any, table: Any, index: int) -> Tensor:
    shape, dtype = _vector(table, "Shape"), _names("TensorType")[table.Type()].lower()
    buffer, data = model.Buffers(table.Buffer()), None
    if buffer.DataLength():
        data = buffer.DataAsNumpy()
        if _NUMPY_TYPES.fullmatch(dtype) and table.Sparsity() is None:  # else the packed bytes
            data = data.view(dtype).reshape(shape)
    quantization = table.Quantization()
    return Tensor(
        index,
        (table.Name() or b"").decode(errors="replace"),
        shape,
        dtype,
        _vector(quantization, "Scale"),
        _vector(quantization, "ZeroPoint"),
        quantization.QuantizedDimension() if quantization else 0,
        data,
    )


def _operator(model: Any, table: Any, tensors: tuple[Tensor, ...]) -> Operator:
    code = model.OperatorCodes(table.OpcodeIndex())
    number = max(code.BuiltinCode(), code.DeprecatedBuiltinCode())
    name = _names("BuiltinOperator").get(number, f"BUILTIN_{number}")
    if name == "CUSTOM":
        name = code.CustomCode().decode(errors="replace")
    inputs, outputs = _ends(table, tensors)
    return Operator(name, inputs, outputs, _options(table))


def _options(operator: Any) -> dict[str, Any]:
    kind = _names("BuiltinOptions").get(operator.BuiltinOptionsType(), "NONE")
    stored = operator.BuiltinOptions()
    if kind == "NONE" or stored is None:
        return {}
    table = getattr(tflite_schema(), kind)()
    table.Init(stored.Bytes, stored.Pos)
    options: dict[str, Any] = {}
    for field in vars(type(table)):
        if re.search(r"^_|^Init$|^GetRootAs|(Identifier|AsNumpy|Length|IsNone)$", field):
            continue
        key = re.sub(r"(?<=.)(?=[A-Z])", "_", field).lower()
        if hasattr(table, f"{field}AsNumpy"):
            options[key] = _vector(table, field)
        elif key in _ENUM_OPTIONS:
            options[key] = _names(_ENUM_OPTIONS[key])[getattr(table, field)()]
        else:
            options[key] = getattr(table, field)()
    return options
