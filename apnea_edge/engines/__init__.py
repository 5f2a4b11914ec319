"""Ways to run a bundle's network, behind one small interface."""

import importlib
from collections.abc import Callable
from typing import Protocol, TypeAlias

from apnea_edge.arrays import Floats, Ints
from apnea_edge.bundle import Bundle
from apnea_edge.errors import ApneaEdgeError


class Engine(Protocol):
    """One network with its state, for one night."""

    def run(self, features: Ints) -> Floats:
        """Step through `features[step, time, channel]` in order; return `outputs[step, class]`."""


EngineChoice: TypeAlias = str | Callable[[Bundle], Engine]

ENGINES = {
    "litert": "litert.LiteRtEngine",
    "onnx": "onnx.OnnxEngine",
    "micro": "micro.MicroEngine",
}


def open_engine(choice: EngineChoice, bundle: Bundle) -> Engine:
    """A fresh engine for `bundle`, chosen by name or built by a function."""
    if callable(choice):
        return choice(bundle)
    if choice not in ENGINES:
        raise ApneaEdgeError(f"unknown engine {choice!r}; choose from {', '.join(ENGINES)}")
    module, name = ENGINES[choice].split(".")
    engine: Engine = getattr(importlib.import_module(f"{__name__}.{module}"), name)(bundle)
    return engine
