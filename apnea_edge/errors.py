"""The errors that a user can act on. Each message names its cause in one line."""

import importlib
from typing import Any


class ApneaEdgeError(Exception):
    """Bad input, or a failure outside the program. Commands exit with status 1."""


class GateError(ApneaEdgeError):
    """A check was not met: parity, operators or a device's budget. Commands exit with status 3."""


def require(module: str, extra: str) -> Any:
    """Import a module that comes with an extra, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ApneaEdgeError(
            f"this needs {module.partition('.')[0]}; "
            f'in the project\'s folder, run: pip install ".[{extra}]"'
        ) from error
