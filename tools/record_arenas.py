"""Measure each shipped model's arena on TFLite Micro, and record it in its bundle.

A base install has no TFLite Micro, and sizes `convert --to tflm` by this record. Run it, with the
`train` extra, after a shipped model has changed: `python tools/record_arenas.py`.
"""

from dataclasses import replace

from apnea_edge.bundle import load_bundle, shipped_bundles
from apnea_edge.engines.micro import arena_bytes

for bundle in map(load_bundle, shipped_bundles()):
    size = arena_bytes(bundle.read("tflite"))
    models = {kind: bundle.read(kind) for kind in bundle.hashes}
    replace(bundle, arenas={bundle.hashes["tflite"]: size}).save(bundle.folder, models)
    print(f"{bundle.name}: {size:,} bytes")
