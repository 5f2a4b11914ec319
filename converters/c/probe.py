"""Ask LiteRT's reference kernel for an activation's 256 answers, so that the table is exact."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apnea_edge.engines.graph import Operator, Tensor, tflite_schema
from apnea_edge.engines.litert import open_interpreter

_OPTIONS = {"LEAKY_RELU": "LeakyReluOptions", "GELU": "GeluOptions"}


def tabulate(operator: Operator) -> NDArray[np.int8]:
    """The output for each input from -128 to 127."""
    interpreter = open_interpreter(_Writer().model(operator), reference=True)
    interpreter.set_tensor(0, np.arange(-128, 128).astype(np.int8))
    interpreter.invoke()
    return np.asarray(interpreter.get_tensor(1))


class _Writer:
    """Writes a model of one operator."""

    def __init__(self) -> None:
        import flatbuffers

        self._builder = flatbuffers.Builder()
        self._schema = tflite_schema()

    def model(self, operator: Operator) -> bytes:
        ends = {"inputs": self._numbers([0], np.int32), "outputs": self._numbers([1], np.int32)}
        options = {}
        if kind := _OPTIONS.get(operator.name):
            options = {
                "builtin_options_type": getattr(self._schema.BuiltinOptions, kind),
                "builtin_options": self._table(kind, **operator.options),
            }
        graph = self._table(
            "SubGraph",
            tensors=self._tables(*map(self._tensor, (operator.inputs[0], operator.outputs[0]))),
            operators=self._tables(self._table("Operator", **ends, **options)),
            **ends,
        )
        number = getattr(self._schema.BuiltinOperator, operator.name)
        code = self._table(
            "OperatorCode", builtin_code=number, deprecated_builtin_code=min(number, 127)
        )
        model = self._table(
            "Model",
            version=3,
            operator_codes=self._tables(code),
            subgraphs=self._tables(graph),
            buffers=self._tables(self._table("Buffer")),
        )
        self._builder.Finish(model, b"TFL3")
        return bytes(self._builder.Output())

    def _tensor(self, tensor: Tensor) -> int:
        quantization = self._table(
            "QuantizationParameters",
            scale=self._numbers(tensor.scales, np.float32),
            zero_point=self._numbers(tensor.zero_points, np.int64),
        )
        return self._table(
            "Tensor",
            shape=self._numbers([256], np.int32),
            type=self._schema.TensorType.INT8,
            quantization=quantization,
        )

    def _table(self, kind: str, **fields: Any) -> int:
        getattr(self._schema, f"{kind}Start")(self._builder)
        for name, value in fields.items():
            getattr(self._schema, f"{kind}Add{name.title().replace('_', '')}")(self._builder, value)
        return int(getattr(self._schema, f"{kind}End")(self._builder))

    def _numbers(self, values: Sequence[float], dtype: Any) -> int:
        return int(self._builder.CreateNumpyVector(np.array(values, dtype)))

    def _tables(self, *offsets: int) -> int:
        self._builder.StartVector(4, len(offsets), 4)
        for offset in reversed(offsets):
            self._builder.PrependUOffsetTRelative(offset)
        return int(self._builder.EndVector())
