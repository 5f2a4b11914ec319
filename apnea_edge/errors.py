"""The errors that a user can act on. Each message names its cause in one line."""

import importlib.util
from typing import Any


class ApneaEdgeError(Exception):
    """Bad input, or a failure outside the program. Commands exit with status 1."""


class GateError(ApneaEdgeError):
    """A check was not met: parity, operators or a device's budget. Commands exit with status 3."""


def _missing(module: str, extra: str) -> ApneaEdgeError:
    name = module.partition(".")[0]
    package = {"serial": "pyserial"}.get(name, name)  # `serial` on PyPI is something else
    return ApneaEdgeError(
        f'this needs {package}; in the project\'s folder, run: pip install ".[{extra}]"'
    )


def require(module: str, extra: str) -> Any:
    """Import a module that comes with an extra, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise _missing(module, extra) from error


def check_installed(package: str, extra: str) -> None:
    """Say how to install a package before slow work that ends in needing it, without importing."""
    if importlib.util.find_spec(package) is None:
        raise _missing(package, extra)
