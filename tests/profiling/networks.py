"""Small int8 TFLite files of any shape, built without TensorFlow."""

import flatbuffers
import numpy as np
from ai_edge_litert import schema_py_generated as schema

from apnea_edge.bundle import Bundle
from apnea_edge.spec import Input, Spec

SCALE = 0.05


class Network:
    """A chain of layers with random weights, over an input of `[1, 1, length, 1]`."""

    def __init__(self, length):
        self.length = length
        self._random = np.random.default_rng(0)
        self._graph = schema.SubGraphT(tensors=[], operators=[], inputs=[0])
        self._model = schema.ModelT(
            version=3, operatorCodes=[], subgraphs=[self._graph], buffers=[schema.BufferT()]
        )
        self._shape = (1, 1, length, 1)
        self._last = self._tensor(self._shape)

    def conv(self, filters, kernel, stride=1):
        _, _, width, channels = self._shape
        options = schema.Conv2DOptionsT(padding=schema.Padding.VALID, strideW=stride, strideH=1)
        shape = (1, 1, (width - kernel) // stride + 1, filters)
        return self._layer("CONV_2D", shape, options, (filters, 1, kernel, channels))

    def depthwise(self, kernel, multiplier=1):
        _, _, width, channels = self._shape
        options = schema.DepthwiseConv2DOptionsT(strideW=1, strideH=1, depthMultiplier=multiplier)
        shape = (1, 1, width, channels * multiplier)
        return self._layer("DEPTHWISE_CONV_2D", shape, options, (1, 1, kernel, shape[-1]))

    def dense(self, units):
        weights = (units, int(np.prod(self._shape)))
        return self._layer("FULLY_CONNECTED", (1, units), schema.FullyConnectedOptionsT(), weights)

    def plain(self, name):
        """An operator without weights or options, such as LOGISTIC."""
        return self._add(name, [], self._tensor(self._shape, scale=1 / 256, zero_point=-128), None)

    def tflite(self):
        self._graph.outputs = [self._last]
        builder = flatbuffers.Builder()
        builder.Finish(self._model.Pack(builder), b"TFL3")
        return bytes(builder.Output())

    def bundle(self, folder, **spec):
        """Adds a sigmoid, and saves the network as a model of SpO2 at 1 Hz."""
        content = self.dense(1).plain("LOGISTIC").tflite()
        spec = Spec((Input("spo2", "spo2", offset=9600, gain=0.005),), 1, self.length, **spec)
        folder.mkdir(exist_ok=True)
        return Bundle(folder, folder.name, spec).save(folder, {"tflite": content})

    def _layer(self, name, shape, options, weight_shape):
        weights = self._random.integers(-127, 128, weight_shape, np.int8)
        scale = 0.02 / np.sqrt(weights.size / shape[-1])
        constants = [
            self._tensor(weight_shape, weights, scale),
            self._tensor(shape[-1:], np.zeros(shape[-1], np.int32), scale * SCALE),
        ]
        self._shape = shape
        return self._add(name, constants, self._tensor(shape), options)

    def _add(self, name, constants, output, options):
        code = getattr(schema.BuiltinOperator, name)
        self._model.operatorCodes.append(
            schema.OperatorCodeT(deprecatedBuiltinCode=min(code, 127), builtinCode=code)
        )
        operator = schema.OperatorT(
            len(self._graph.operators), [self._last, *constants], [output], builtinOptions=options
        )
        if options:
            kind = type(options).__name__.removesuffix("T")
            operator.builtinOptionsType = getattr(schema.BuiltinOptions, kind)
        self._graph.operators.append(operator)
        self._last = output
        return self

    def _tensor(self, shape, data=None, scale=SCALE, zero_point=0):
        place = len(self._graph.tensors)
        tensor = schema.TensorT(list(shape), schema.TensorType.INT8, name=f"layer{place}")
        tensor.quantization = schema.QuantizationParametersT(scale=[scale], zeroPoint=[zero_point])
        if data is not None:
            tensor.type = getattr(schema.TensorType, data.dtype.name.upper())
            tensor.buffer = len(self._model.buffers)
            self._model.buffers.append(schema.BufferT(data.ravel().view(np.uint8)))
        self._graph.tensors.append(tensor)
        return place
