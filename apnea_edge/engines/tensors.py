"""Turn integer features into a network's input, and tell its tensors apart."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from apnea_edge.arrays import Floats32, Ints
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.spec import Spec

SHIFT = 30


def to_real(features: Ints, spec: Spec) -> Floats32:
    """The input of the float network."""
    return np.asarray(features * np.array([entry.gain for entry in spec.inputs]), np.float32)


def multipliers(spec: Spec, scale: float) -> Ints:
    """Per channel, int8 steps per feature unit, with SHIFT fraction bits."""
    steps = np.array([entry.gain for entry in spec.inputs]) / scale
    # 256 steps per unit saturate any feature but 0, so a larger factor changes nothing.
    return np.asarray(np.rint(np.clip(steps, -256, 256) * (1 << SHIFT)), np.int64)


def to_int8(features: Ints, factors: Ints, zero_point: int) -> NDArray[np.int8]:
    """The input of the int8 network, in integer arithmetic so that C gives the same bits."""
    # NumPy is slow along an axis as short as the channels, so each window becomes one row.
    factors = np.tile(factors, features.shape[-2])
    reach = (1 << (SHIFT + 9)) // np.maximum(np.abs(factors), 1)  # keeps the product in 64 bits
    steps = np.maximum(features.reshape(-1, len(factors)), -reach)
    np.minimum(steps, reach, out=steps)
    steps *= factors
    steps += (1 << (SHIFT - 1)) + (int(zero_point) << SHIFT)
    steps >>= SHIFT
    return np.asarray(steps.clip(-128, 127, out=steps), np.int8).reshape(features.shape)


@dataclass(frozen=True, slots=True)
class Roles:
    """Places in a network's lists of inputs and outputs."""

    window: int
    answer: int
    state: int | None = None
    next_state: int | None = None


def find_roles(
    inputs: Sequence[Sequence[int]], outputs: Sequence[Sequence[int]], spec: Spec
) -> Roles:
    """Tell the tensors apart by shape, as converters keep neither their order nor their names."""
    size = spec.length * len(spec.inputs)
    if len(inputs) == len(outputs) == 1 and math.prod(inputs[0]) == size:
        return Roles(0, 0)
    if len(inputs) == len(outputs) == 2:
        for state, next_state in ((0, 0), (0, 1), (1, 0), (1, 1)):
            same = tuple(inputs[state]) == tuple(outputs[next_state])
            if same and math.prod(inputs[1 - state]) == size:
                return Roles(1 - state, 1 - next_state, state, next_state)
    shapes = " and ".join(str(tuple(map(int, shape))) for shape in inputs)
    raise ApneaEdgeError(f"the model takes {shapes}, but its bundle feeds it {size} values")
