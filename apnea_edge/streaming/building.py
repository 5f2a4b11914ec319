"""Build windows and events without their frozen `__init__`, which takes three times as long.

With that, both engines fall behind their floors on a severe night (benchmarks/speed.py).
"""

from collections.abc import Callable
from dataclasses import fields, make_dataclass
from typing import Any, TypeVar

from apnea_edge.streaming.results import Event, Window

_Result = TypeVar("_Result", Window, Event)


def _builder(kind: type[_Result]) -> Callable[..., _Result]:
    """Give a function that takes every field in order. It fills a twin that is not frozen."""
    twin = make_dataclass(kind.__name__, [one.name for one in fields(kind)], slots=True)

    def build(*values: Any) -> _Result:
        result: _Result = twin(*values)
        result.__class__ = kind
        return result

    return build


build_window, build_event = _builder(Window), _builder(Event)
