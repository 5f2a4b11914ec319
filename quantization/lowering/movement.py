"""Rules for operators that move, repeat, join or pad values."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from apnea_edge.quantization.lowering.arithmetic import add, binary, multiply
from apnea_edge.quantization.lowering.builder import GraphBuilder, integers
from apnea_edge.quantization.lowering.views import (
    LoweringError,
    TensorView,
    Value,
    constant_input,
    in_four_axes,
)
from apnea_edge.quantization.onnx_graph.nodes import Array, OnnxNode

REARRANGING = (
    *("DepthToSpace", "Expand", "Flatten", "Gather", "GatherElements", "GatherND", "Reshape"),
    *("Slice", "SpaceToDepth", "Split", "Squeeze", "Tile", "Transpose", "Unsqueeze"),
)


def run_on(build: GraphBuilder, node: OnnxNode, first_input: Array) -> list[Array]:
    """Ask ONNX Runtime what a node makes of other values in place of the samples."""
    if build.source.variables(node) != [node.inputs[0]]:
        raise LoweringError("computes its sizes or places from the samples")
    given = {node.inputs[0]: first_input.astype(np.float32)}
    return list(build.source.run([node], given).values())


def _rearrange(build: GraphBuilder, node: OnnxNode, x: Value, *_: Value) -> list[TensorView]:
    """Run the node on the view's index, which then says where each value comes from."""
    if not isinstance(x, TensorView):
        raise LoweringError("looks values up by the samples; use a layer with weights instead")
    return [TensorView(x.tensor, one.astype(np.int32)) for one in run_on(build, node, x.index)]


def _assign(build: GraphBuilder, node: OnnxNode, x: Value, places: Value, new: Value) -> Value:
    """Restate an assignment to a slice as a choice among the old and the new values."""
    if node.attributes.get("reduction", "none") != "none":
        raise LoweringError("accumulates; use a sum or a product of matrices")
    chosen = np.arange(x.size).reshape(x.shape)
    assigned = tuple(np.moveaxis(constant_input(places, "places"), -1, 0))
    chosen[assigned] = x.size + np.arange(new.size).reshape(new.shape)
    return concatenate(build, [x.reshape([-1]), new.reshape([-1])], 0)[chosen]


def _unchanged(build: GraphBuilder, node: OnnxNode, x: Value, *_: Value) -> Value:
    return x


def _dropout(
    build: GraphBuilder,
    node: OnnxNode,
    x: Value,
    ratio: Value | None = None,
    is_training: Value | None = None,
) -> Value:
    if is_training is not None and constant_input(is_training, "mode").any():
        raise LoweringError("is in training mode; call model.eval() before the export")
    return x


def concatenate(build: GraphBuilder, parts: Sequence[Value], axis: int) -> Value:
    """Join values along an axis."""
    parts = [part for part in parts if part.size]
    views = [part for part in parts if isinstance(part, TensorView)]
    if not views:
        raise LoweringError("works on an empty tensor")
    if len(views) == len(parts) and len({view.tensor for view in views}) == 1:
        return TensorView(views[0].tensor, np.concatenate([view.index for view in views], axis))
    shape = list(parts[0].shape)
    shape[axis] = sum(part.shape[axis] for part in parts)
    order = max(views, key=lambda view: view.size).stored_order()
    long = [one for one in order if shape[one] > 1]
    inputs = [
        build.tensor(part.transpose(order), in_four_axes([part.shape[one] for one in long]))
        for part in parts
    ]
    sizes = in_four_axes([shape[one] for one in long])
    place = len(sizes) - len(long) + long.index(axis % len(shape))
    return TensorView.of(build.add("CONCATENATION", inputs, sizes, axis=place), shape, order)


def padded(build: GraphBuilder, x: TensorView, widths: Any, filler: float = 0) -> TensorView:
    """Put `widths[axis] = (before, after)` fillers round a value. A negative width cuts."""
    widths = np.asarray(widths)
    cuts = np.maximum(-widths, 0).tolist()
    x = x[tuple(slice(before, -after or None) for before, after in cuts)]
    if not all(x.shape):
        raise LoweringError("reads nothing but its padding")
    widths = np.maximum(widths, 0)
    if not widths.any():
        return x
    shape = (np.array(x.shape) + widths.sum(1)).tolist()
    order = x.stored_order()
    long = [axis for axis in order if shape[axis] > 1]
    sizes = in_four_axes([x.shape[axis] for axis in long])
    margins = np.pad(widths[long], ((len(sizes) - len(long), 0), (0, 0)))
    inputs = [build.tensor(x.transpose(order), sizes), integers(margins)]
    if filler:
        inputs.append(build.tensor(np.array(filler)))
    result = build.add("PADV2" if filler else "PAD", inputs, np.add(sizes, margins.sum(1)).tolist())
    return TensorView.of(result, shape, order)


def _pad(
    build: GraphBuilder,
    node: OnnxNode,
    x: TensorView,
    pads: Value,
    filler: Value | None = None,
    axes: Value | None = None,
) -> Any:
    if node.attributes.get("mode", "constant") != "constant":
        return _rearrange(build, node, x)
    widths = np.zeros((x.ndim, 2), int)
    chosen = slice(None) if axes is None else constant_input(axes, "axes")
    widths[chosen] = constant_input(pads, "sizes").reshape(2, -1).T
    return padded(
        build, x, widths, 0 if filler is None else constant_input(filler, "filler").item()
    )


def _resize(build: GraphBuilder, node: OnnxNode, x: TensorView, *_: Value) -> Any:
    mode = node.attributes.get("mode", "nearest")
    crops = node.attributes.get("coordinate_transformation_mode") == "tf_crop_and_resize"
    if mode == "cubic" or crops or node.attributes.get("antialias"):
        raise LoweringError("is cubic, cropped or antialiased; use the mode nearest or linear")
    if mode == "nearest":
        return _rearrange(build, node, x)
    result: Any = x
    for axis, ramp in enumerate(np.indices(x.shape)):
        # Interpolating 0, 1, 2... gives the place from which each output is taken.
        (places,) = run_on(build, node, ramp)
        line = np.moveaxis(places, axis, -1)[(0,) * (x.ndim - 1)]
        result = _interpolate(build, result, axis, line.astype(np.float64).round(5))
    return result


def _interpolate(build: GraphBuilder, x: TensorView, axis: int, places: Array) -> Value:
    below = np.floor(places).astype(int)
    before = (slice(None),) * axis
    if (below == places).all():
        return x[(*before, below)]
    above = np.minimum(below + 1, x.shape[axis] - 1)
    shares = (places - below).reshape(-1, *[1] * (x.ndim - axis - 1))
    first, second = x[(*before, below)], x[(*before, above)]
    rise = binary(build, "SUB", second, first)
    return add(build, first, multiply(build, rise, shares))


RULES: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(REARRANGING, _rearrange),
    **dict.fromkeys(("Cast", "CastLike", "Identity"), _unchanged),
    "Concat": lambda build, node, *parts: concatenate(build, parts, node.attributes["axis"]),
    "Dropout": _dropout,
    "Pad": _pad,
    "Resize": _resize,
    "ScatterND": _assign,
}
