"""Damage ONNX files at random: each must be imported, or get a message.

    python tests/quantization/fuzz_onnx.py CPU_SECONDS [MODEL.onnx...]

The long run is for the importer's author, and `test_onnx_models.py` makes a short one.
"""

import resource
import sys
import time
import traceback
import warnings
from pathlib import Path

import numpy as np
import onnx
from onnx import numpy_helper

from apnea_edge.errors import ApneaEdgeError
from apnea_edge.quantization.lowering.table import RULES
from apnea_edge.quantization.originals.onnx_original import OnnxSource

MEMORY_BYTES = 4 << 30
ODD_NUMBERS = (0, 1, 2, 3, -1, -2, 7, 1000, 1 << 31, -(1 << 40))


def damaged(model, random):
    """Change one byte, or one thing that a byte's change seldom reaches."""
    model = onnx.ModelProto.FromString(model.SerializeToString())
    nodes, weights = model.graph.node, model.graph.initializer
    node, number = nodes[random.integers(len(nodes))], int(random.choice(ODD_NUMBERS))
    match random.integers(7):
        case 0:
            node.op_type = random.choice(sorted(RULES))
        case 1 if node.input:
            names = ["", *(name for one in nodes for name in one.input)]
            node.input[random.integers(len(node.input))] = random.choice(names)
        case 2 if node.attribute:
            attribute = node.attribute[random.integers(len(node.attribute))]
            attribute.ints[:] = [number, *attribute.ints[1:]] if attribute.ints else []
            if attribute.HasField("i"):
                attribute.i = number
        case 3 if node.attribute:
            del node.attribute[random.integers(len(node.attribute))]
        case 4 if weights:
            tensor = weights[random.integers(len(weights))]
            values = numpy_helper.to_array(tensor).copy()
            values.flat[-1:] = number if values.dtype.kind != "f" else np.nan
            tensor.CopyFrom(numpy_helper.from_array(values, tensor.name))
        case 5:
            axes = model.graph.input[0].type.tensor_type.shape.dim
            axes[random.integers(len(axes))].dim_value = number
        case _:
            content = bytearray(model.SerializeToString())
            content[random.integers(len(content))] = random.integers(256)
            return bytes(content[: random.choice([None, None, None, len(content) // 2])])
    return model.SerializeToString()


def try_import(content):
    """Tell whether a file is imported. Only an ApneaEdgeError may say that it is not."""
    try:
        with warnings.catch_warnings(action="ignore"):
            source = OnnxSource(content, Path("fuzz.onnx"), 40, "channels-first")
            random = np.random.default_rng(0)
            sample = [random.normal(size=shape).astype(np.float32) for shape in source.input_shapes]
            source.checked_graph([sample])
            source.files()
    except ApneaEdgeError:
        return False
    return True


def main():
    sys.path.insert(0, str(Path(__file__).parents[1]))
    from quantization.random_onnx import random_model

    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    models = [*(random_model(seed, 3)[0] for seed in range(80)), *map(onnx.load, sys.argv[2:])]
    seed = time.time_ns() >> 20
    first, imported, faults = seed, 0, 0
    while time.process_time() < float(sys.argv[1]):
        random = np.random.default_rng(seed := seed + 1)
        content = damaged(models[random.integers(len(models))], random)
        Path("last_fuzzed.onnx").write_bytes(content)  # it stays if the process dies
        try:
            imported += try_import(content)
        except Exception:
            faults += 1
            Path(f"fault-{seed}.onnx").write_bytes(content)
            print(f"fault-{seed}.onnx: {traceback.format_exc(-3)}", flush=True)
    Path("last_fuzzed.onnx").unlink()
    print(f"{seed - first} files: {imported} imported, {faults} faults, the others refused")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
