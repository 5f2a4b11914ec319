"""One module per network, named as in recipes with `_` for `-`."""

import importlib
import pkgutil
from collections.abc import Mapping
from typing import Any

from apnea_edge.errors import ApneaEdgeError
from apnea_edge.models.architectures.network import Network
from apnea_edge.quantization.keras_model import import_keras


def find_builder(name: str) -> Any:
    """The architecture's `build` function."""
    modules = (module.name for module in pkgutil.iter_modules(__path__))
    known = sorted(module.replace("_", "-") for module in modules if module != "network")
    if name not in known:
        raise ApneaEdgeError(f"unknown architecture {name!r}; choose from {', '.join(known)}")
    import_keras()
    return importlib.import_module(f"{__name__}.{name.replace('-', '_')}").build


def build_network(name: str, length: int, channels: int, options: Mapping[str, Any]) -> Network:
    """A new, untrained network for inputs of `length` steps."""
    build = find_builder(name)
    try:
        network: Network = build(length, channels, **options)
    except (TypeError, ValueError) as error:
        cause = str(error).strip().splitlines()[0]
        raise ApneaEdgeError(f"cannot build the architecture {name}: {cause}") from error
    return network
