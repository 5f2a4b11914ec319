"""Random int8 models, written straight into the TFLite schema, so with any scales at all."""

import math

import flatbuffers
import numpy as np
from ai_edge_litert import schema_py_generated as schema

from apnea_edge.bundle import Bundle
from apnea_edge.spec import Input, Spec

UNARY = ["ABS", "ELU", "GELU", "HARD_SWISH", "LEAKY_RELU", "QUANTIZE", "RELU", "RELU6"]


class Model:
    """Every branch starts at the input and ends in its scale, so that all can be joined."""

    def __init__(self, seed, size, scale=0.05, zero=-7):
        self.random = np.random.default_rng(seed)
        self.quantization = (scale, zero)
        self.tensors, self.operators, self.codes, self.buffers = [], [], [], [schema.BufferT()]
        self.window = self.tensor([1, size])

    def tensor(self, shape, quantization=None, data=None, axis=0, name=None):
        tensor = schema.TensorT()
        tensor.shape, tensor.name = list(shape), name or f"layer{len(self.tensors)}"
        tensor.type = getattr(
            schema.TensorType, "INT8" if data is None else data.dtype.name.upper()
        )
        if tensor.type == schema.TensorType.INT8 or quantization:
            scale, zero = quantization or self.quantization
            tensor.quantization = schema.QuantizationParametersT()
            tensor.quantization.scale = np.atleast_1d(scale).tolist()
            tensor.quantization.zeroPoint = [zero] * np.size(scale)
            tensor.quantization.quantizedDimension = axis
        if data is not None:
            tensor.buffer = len(self.buffers)
            self.buffers.append(schema.BufferT())
            self.buffers[-1].data = np.frombuffer(data.tobytes(), np.uint8)
        self.tensors.append(tensor)
        return len(self.tensors) - 1

    def ints(self, values):
        return self.tensor(np.shape(values), data=np.array(values, np.int32))

    def noise(self, shape, quantization=None, axis=0):
        data = self.random.integers(-127, 128, shape, np.int8)
        return self.tensor(shape, quantization, data, axis)

    def shape(self, tensor):
        return self.tensors[tensor].shape

    def add(self, name, inputs, shape, kind=None, quantization=None, layer=None, **options):
        code, operator = schema.OperatorCodeT(), schema.OperatorT()
        code.builtinCode = getattr(schema.BuiltinOperator, name)
        code.deprecatedBuiltinCode = min(code.builtinCode, 127)
        operator.opcodeIndex, operator.inputs = len(self.codes), inputs
        operator.outputs = [self.tensor(shape, quantization, name=layer)]
        if kind:
            operator.builtinOptionsType = getattr(schema.BuiltinOptions, f"{kind}Options")
            operator.builtinOptions = getattr(schema, f"{kind}OptionsT")()
            vars(operator.builtinOptions).update(options)
        self.codes.append(code)
        self.operators.append(operator)
        return operator.outputs[0]

    def reshape(self, tensor, shape):
        return self.add("RESHAPE", [tensor, self.ints(shape)], shape)

    def part(self, shape):
        """Some of the input, in this shape."""
        size = math.prod(shape)
        start = self.pick(0, self.shape(self.window)[1] - size)
        bounds = [self.ints([0, start]), self.ints([1, size])]
        return self.reshape(self.add("SLICE", [self.window, *bounds], [1, size]), shape)

    def pick(self, low, high):
        return int(self.random.integers(low, high + 1))

    def any_quantization(self):
        return self.quantization[0] * self.random.uniform(0.3, 3), self.pick(-100, 100)

    def activation(self):
        return {"fusedActivationFunction": int(self.random.choice([0, 0, 0, 1, 2, 3]))}

    def sliding(self, channels, dilate):
        """An input, and the taps, output size and options of a kernel that slides over it."""
        sizes = self.random.permutation([self.random.choice([1, 1, 5]), self.pick(4, 11)]).tolist()
        same, taps, outputs, options = self.pick(0, 1), [], [], self.activation()
        for size, letter in zip(sizes, "HW", strict=True):
            stride, dilation = self.pick(1, 2), self.pick(1, 2) if dilate else 1
            taps.append(self.pick(1, min(5, size + 1 if same else (size - 1) // dilation + 1)))
            outputs.append(-(-(size - (0 if same else (taps[-1] - 1) * dilation)) // stride))
            options |= {f"stride{letter}": stride, f"dilation{letter}Factor": dilation}
        return self.part([1, *sizes, channels]), taps, outputs, {**options, "padding": 1 - same}

    def weights(self, shape, axis):
        """Now and then with the scale of a dead filter, or one that amplifies."""
        filters = shape[axis]
        scales = self.random.uniform(0.2, 1.5, filters) / (
            70 * math.sqrt(math.prod(shape) / filters)
        )
        biases = self.random.integers(-3000, 3000, filters, np.int32)
        odd = self.pick(0, 5)
        if odd == 0:
            scales[0], biases[0] = 1e-12, 1 << 30
        elif odd == 1:
            scales[0], biases[0] = self.random.choice([0.25, 0.6, 1.7]), 3
        elif odd == 2:
            scales = scales[:1]
        bias = self.tensor([filters], (scales * self.quantization[0], 0), biases)
        return self.noise(shape, (scales, 0), axis), bias

    def convolution(self):
        groups = int(self.random.choice([1, 1, 1, 1, 2]))
        depth, filters = self.pick(1, 9 // groups), groups * self.pick(1, 19 // groups)
        source, taps, outputs, options = self.sliding(depth * groups, dilate=True)
        inputs = [source, *self.weights([filters, *taps, depth], 0)]
        return self.add("CONV_2D", inputs, [1, *outputs, filters], "Conv2D", **options)

    def depthwise(self):
        channels, times = self.pick(1, 6), self.pick(1, 2)
        source, taps, outputs, options = self.sliding(channels, dilate=True)
        inputs = [source, *self.weights([1, *taps, channels * times], 3)]
        shape, options["depthMultiplier"] = [1, *outputs, channels * times], times
        return self.add("DEPTHWISE_CONV_2D", inputs, shape, "DepthwiseConv2D", **options)

    def dense(self):
        rows, size, units = self.pick(1, 3), self.pick(1, 70), self.pick(1, 21)
        inputs = [self.part([rows, size]), *self.weights([units, size], 0)]
        inputs[2] = inputs[2] if self.pick(0, 3) else -1
        options = self.activation()
        return self.add("FULLY_CONNECTED", inputs, [rows, units], "FullyConnected", **options)

    def pool(self):
        channels = self.pick(1, 9)
        source, taps, outputs, options = self.sliding(channels, dilate=False)
        name = self.random.choice(["AVERAGE_POOL_2D", "MAX_POOL_2D"])
        options |= {"filterHeight": taps[0], "filterWidth": taps[1]}
        return self.add(name, [source], [1, *outputs, channels], "Pool2D", **options)

    def rescaled(self, shape):
        return self.add("QUANTIZE", [self.part(shape)], shape, None, self.any_quantization())

    def binary(self):
        shape = [self.pick(1, 4) for _ in range(4)]
        other = [size if self.pick(0, 1) else 1 for size in shape][self.pick(0, 3) :]
        name = self.random.choice(["ADD", "SUB", "MUL", "MAXIMUM", "MINIMUM"])
        if name.startswith(("MAX", "MIN")):
            return self.add(name, [self.part(shape), self.part(other)], shape)
        second = self.noise(other, self.any_quantization()) if self.pick(0, 1) else self.part(other)
        inputs = self.random.permutation([self.rescaled(shape), second]).tolist()
        return self.add(name, inputs, shape, name.title(), **self.activation())

    def reduce(self):
        shape, first = [1, *(self.pick(1, 7) for _ in range(3))], self.pick(1, 3)
        axes = list(range(first, self.pick(first, 3) + 1))
        name = self.random.choice(["MEAN", "MEAN", "SUM", "REDUCE_MAX"])
        source = (
            self.part(shape) if name == "REDUCE_MAX" or self.pick(0, 1) else self.rescaled(shape)
        )
        left = [size for axis, size in enumerate(shape) if axis not in axes]
        return self.add(name, [source, self.ints(axes)], left, "Reducer")

    def unary(self):
        name = self.random.choice([*UNARY, "LOGISTIC", "TANH", "SOFTMAX"])
        shape = [6, self.pick(2, 9)]
        kind, options = {
            "LEAKY_RELU": ("LeakyRelu", {"alpha": 0.2}),
            "GELU": ("Gelu", {"approximate": True}),
            "SOFTMAX": ("Softmax", {"beta": 1.0}),
        }.get(name, (None, {}))
        fixed = None if name in UNARY else (1 / 128, 0) if name == "TANH" else (1 / 256, -128)
        result = self.add(name, [self.rescaled(shape)], shape, kind, fixed, **options)
        return self.add("QUANTIZE", [result], shape) if fixed else result

    def movement(self):
        shape = [self.pick(2, 4) for _ in range(4)]
        source, blank, choice = self.part(shape), np.empty(shape), self.pick(0, 3)
        if choice == 0:
            order = self.random.permutation(4)
            return self.add("TRANSPOSE", [source, self.ints(order)], blank.transpose(order).shape)
        if choice == 1:
            widths = self.random.integers(0, 2, (4, 2))
            return self.add("PAD", [source, self.ints(widths)], np.pad(blank, widths).shape)
        if choice == 2:
            axis = self.pick(-4, 3)
            joined = np.concatenate([blank, blank], axis).shape
            inputs = [source, self.part(shape)]
            return self.add("CONCATENATION", inputs, joined, "Concatenation", axis=axis)
        steps = self.random.choice([-1, 1, 2], 2).tolist()
        bounds = map(self.ints, ([-1, 1, 0, 0], [0, 0, 0, -1], [1, *steps, 1]))
        left = blank[-1, 1 :: steps[0], :: steps[1], :-1].shape
        masks = {"shrinkAxisMask": 1, "beginMask": 4, "endMask": 6}
        return self.add("STRIDED_SLICE", [source, *bounds], left, "StridedSlice", **masks)

    def join(self, branches):
        flat = [self.reshape(one, [1, math.prod(self.shape(one))]) for one in branches]
        size = sum(self.shape(one)[1] for one in flat)
        return self.add("CONCATENATION", flat, [1, size], "Concatenation", axis=1)

    def bundle(self, output, folder, spec, **fields):
        graph, model = schema.SubGraphT(), schema.ModelT()
        graph.tensors, graph.operators = self.tensors, self.operators
        graph.inputs, graph.outputs = [self.window], [output]
        model.version, model.operatorCodes = 3, self.codes
        model.subgraphs, model.buffers = [graph], self.buffers
        builder = flatbuffers.Builder()
        builder.Finish(model.Pack(builder), b"TFL3")
        folder.mkdir(parents=True, exist_ok=True)
        bundle = Bundle(folder, **{"name": "random", **fields}, spec=spec)
        return bundle.save(folder, {"tflite": bytes(builder.Output())})


def many_operators(seed, folder, each=3):
    """One model with several of each kind of operator side by side, fed the raw pulse."""
    # In the scale of a softmax, its answers are joined without loss.
    scale, zero = (1 / 256, -128) if seed % 2 else (0.05, seed % 41 - 20)
    model = Model(seed, 600, scale, zero)
    kinds = [model.convolution] * 3 + [model.depthwise, model.dense, model.pool, model.binary]
    kinds += [model.reduce, model.unary, model.unary, model.movement]
    entry = Input("pulse", "raw", offset=13700 + 90 * zero, gain=scale / 90)
    return model.bundle(
        model.join([kind() for kind in kinds * each]), folder, Spec((entry,), 20, 600)
    )


def one_neuron(spec, folder, classes=1, **fields):
    """Any change in the features is likely to show in the sigmoid or softmax of this model."""
    size = spec.length * len(spec.inputs)
    model = Model(1, size)
    weights = model.noise([classes, size], (0.03 / math.sqrt(size), 0))
    logits = model.add(
        "FULLY_CONNECTED", [model.window, weights, -1], [1, classes], "FullyConnected"
    )
    name, kind = ("LOGISTIC", None) if classes == 1 else ("SOFTMAX", "Softmax")
    output = model.add(name, [logits], [1, classes], kind, (1 / 256, -128), beta=1.0)
    return model.bundle(output, folder, spec, **fields)
