"""Ways to run a bundle's network, behind one small interface."""

from collections.abc import Callable
from typing import Protocol, TypeAlias

from apnea_edge.arrays import Floats, Ints
from apnea_edge.bundle import Bundle
from apnea_edge.engines.litert import LiteRtEngine
from apnea_edge.engines.onnx import OnnxEngine
from apnea_edge.errors import ApneaEdgeError


class Engine(Protocol):
    """One network with its state, for one night."""

    def run(self, features: Ints) -> Floats:
        """Step through `features[step, time, channel]` in order; return `outputs[step, class]`."""


EngineChoice: TypeAlias = str | Callable[[Bundle], Engine]


def _micro(bundle: Bundle) -> Engine:
    from apnea_edge.engines.micro import MicroEngine  # it brings the reader of TFLite files

    return MicroEngine(bundle)


ENGINES: dict[str, Callable[[Bundle], Engine]] = {
    "litert": LiteRtEngine,
    "onnx": OnnxEngine,
    "micro": _micro,
}


def open_engine(choice: EngineChoice, bundle: Bundle) -> Engine:
    """A fresh engine for `bundle`, chosen by name or built by a function."""
    if callable(choice):
        return choice(bundle)
    if choice not in ENGINES:
        raise ApneaEdgeError(f"unknown engine {choice!r}; choose from {', '.join(ENGINES)}")
    return ENGINES[choice](bundle)
