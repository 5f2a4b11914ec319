"""Write the C around the network: front ends, features, events and the summary.

The files in `detector/` and `signals/` follow the Python modules that they name. A constant such
as `APNEA_SPO2_HOLD_S` is filled in from `signals/spo2.py`, so it is stated only once.
"""

import importlib
import inspect
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from apnea_edge.bundle import Bundle
from apnea_edge.converters.c.network import Network
from apnea_edge.converters.c.render import HERE, copy, initializer, render
from apnea_edge.engines.tensors import SHIFT, multipliers
from apnea_edge.errors import GateError
from apnea_edge.signals.grid import WINDOW_S
from apnea_edge.signals.table import RATE_SLACK, SIGNALS, Signal
from apnea_edge.spec import Spec
from apnea_edge.streaming.features import RAW, raw_hold_bins
from apnea_edge.streaming.fusion import needs_fusion
from apnea_edge.streaming.scorer import apnea_probability
from apnea_edge.streaming.windower import Windower, open_front_end

_STREAMING = ("events", "feed", "grading", "results", "scorer")
_LARGEST_LEVEL = 1 << 29


@dataclass(frozen=True, slots=True)
class Port:
    """A front end in C."""

    modules: tuple[str, ...]  # in `apnea_edge.signals`, each with its `apnea_NAME` files
    traces: Mapping[str, tuple[str, int]]  # the member that holds it, and its values per window
    closest_events_s: int


_BREATHING = ("slope", "breathing", "pauses", "rhythm")
_BREATHING_TRACES = {"amplitude": ("breathing.amplitude", 30), "wave": ("breathing.wave", 120)}
PORTS = {
    "spo2": Port(("spo2", "desaturation"), {"spo2": ("spo2", 30)}, 2),
    "pulse": None,
    "resp": Port(("resp", *_BREATHING), _BREATHING_TRACES, 5),
    "accel": Port(("accel", *_BREATHING), _BREATHING_TRACES, 5),
}


@dataclass(frozen=True, slots=True)
class Lane:
    """One signal of the model, as the templates need it."""

    signal: str
    kind: Signal
    port: Port | None
    options: list[int]
    raw: bool
    hold_bins: int

    @property
    def constant(self) -> str:
        return f"APNEA_{self.signal.upper()}"


def find_lanes(bundle: Bundle) -> list[Lane]:
    """Raises GateError for a model whose front end exists only in Python."""
    spec = bundle.spec
    if spec.classes:
        raise GateError(f"{bundle.name} grades whole nights, and C has no port of that")
    lanes = [_lane(spec, signal) for signal in spec.signals]
    if needs_fusion([bundle], spec.signals) and not spec.events.per_minute:
        raise GateError(f"the fusion of events from {' and '.join(spec.signals)} has no port to C")
    list(Windower(spec, dict.fromkeys(spec.signals)).flush(0))  # checks options and rates
    return lanes


def _lane(spec: Spec, signal: str) -> Lane:
    if signal not in PORTS:
        raise GateError(f"the {signal} front end has no port to C, which takes {', '.join(PORTS)}")
    port = PORTS[signal]
    traces = {entry.trace for entry in spec.inputs if entry.signal == signal}
    if unknown := traces - {RAW, *(port.traces if port else ())}:
        raise GateError(f"the trace {min(unknown)!r} of {signal} has no port to C")
    defaults = inspect.signature(type(open_front_end(signal, {}))).parameters if port else {}
    given = spec.front_end.get(signal, {})
    options = [given.get(name, parameter.default) for name, parameter in defaults.items()]
    if not all(isinstance(option, int) and abs(option) < _LARGEST_LEVEL for option in options):
        raise GateError(f"in C, the options of the {signal} front end are small whole numbers")
    hold_bins = raw_hold_bins(SIGNALS[signal], spec.per_window)
    return Lane(signal, SIGNALS[signal], port, list(map(int, options)), RAW in traces, hold_bins)


def _channels(spec: Spec, network: Network) -> list[dict[str, Any]]:
    channels = []
    factors = multipliers(spec, network.window.scales[0]).tolist()
    for place, (entry, factor) in enumerate(zip(spec.inputs, factors, strict=True)):
        port = PORTS[entry.signal]
        trace, size = f"raw_{entry.signal}.trace", spec.per_window
        if port and entry.trace != RAW:
            member, size = port.traces[entry.trace]
            trace = f"{entry.signal}.{member}"
        rest = entry.offset if entry.rest is None else entry.rest
        if max(abs(rest), abs(entry.offset)) >= (_LARGEST_LEVEL if _oximetry(spec) else 1 << 61):
            raise GateError(f"the offset of the {entry.signal} input is too large for C")
        rule = {
            "channel": place,
            "slope": str(entry.feature == "slope").lower(),
            "offset": entry.offset,
            "limit": min(entry.limit, (1 << (SHIFT + 9)) // max(abs(factor), 1)),
            "factor": factor,
            "rest": rest,
        }
        channels.append({"rule": rule, "trace": trace, "size": size})
    return channels


def _oximetry(spec: Spec) -> bool:
    return set(spec.signals) <= {"spo2", "pulse"}


def _level(network: Network, threshold: float) -> int:
    """The least first output that reaches `threshold`; of a softmax, the least negated one."""
    answer, outputs = network.answer, np.arange(-128, 128)
    real = (outputs - answer.zero_points[0]) * answer.scales[0]
    reached = apnea_probability(np.tile(real[:, np.newaxis], min(answer.size, 2))) >= threshold
    return int((outputs if answer.size == 1 else -outputs)[reached].min(initial=129))


def _settings(bundle: Bundle, network: Network, lanes: list[Lane]) -> dict[str, object]:
    spec, rule = bundle.spec, bundle.spec.events
    wait = spec.delay_windows + spec.stride_windows
    wait += math.ceil(max(rule.after_s, -rule.before_s, 0) / WINDOW_S)
    proposals = sum(WINDOW_S // lane.port.closest_events_s for lane in lanes if lane.port)
    spread = bundle.index_spread
    return {
        "SIGNALS": len(lanes),
        "AXES": [lane.kind.axes for lane in lanes],
        "SLOWEST_US": [int(1e6 / lane.kind.slowest_hz / RATE_SLACK) for lane in lanes],
        "OXIMETRY_ONLY": int(_oximetry(spec)),
        "CHANNELS": len(spec.inputs),
        "LENGTH": spec.length,
        "PER_WINDOW": spec.per_window,
        "STRIDE_WINDOWS": spec.stride_windows,
        "DELAY_WINDOWS": spec.delay_windows,
        "WINDOW_LEVEL": _level(network, spec.threshold),
        "EVENT_LEVEL": _level(
            network, spec.threshold if rule.threshold is None else rule.threshold
        ),
        "BEFORE_S": rule.before_s,
        "AFTER_S": rule.after_s,
        "SPACING_S": rule.spacing_s,
        "PER_MINUTE": int(rule.per_minute),
        "WAITING": 2 if rule.per_minute else max(wait * proposals, 2),
        **({"SPREAD_PER_HOUR": spread.per_hour, "SPREAD_SHARE": spread.share} if spread else {}),
    }


def _constants(modules: Iterable[str], sources: Iterable[Path]) -> dict[str, object]:
    text = "".join(source.read_text(encoding="utf-8") for source in sources)
    used = set(re.findall(r"APNEA_\w+", text))
    return {
        macro: value
        for module in modules
        for name, value in vars(importlib.import_module(f"apnea_edge.{module}")).items()
        if (macro := f"APNEA_{module.partition('.')[2].upper()}_{name}") in used
    }


def _macros(values: Mapping[str, object]) -> dict[str, str]:
    texts = {name: initializer(value) for name, value in values.items()}
    return {name: f"({text})" if text[0] == "-" else text for name, text in texts.items()}


def write_pipeline(bundle: Bundle, network: Network, folder: Path) -> None:
    lanes = find_lanes(bundle)
    names = dict.fromkeys(name for lane in lanes if lane.port for name in lane.port.modules)
    sources = [
        *(HERE / "library" / "detector").iterdir(),
        *(
            path
            for name in names
            for path in (HERE / "library" / "signals").glob(f"apnea_{name}.[ch]")
        ),
    ]
    modules = [*(f"streaming.{one}" for one in _STREAMING), *(f"signals.{one}" for one in names)]
    values = {
        "bundle": bundle,
        "lanes": lanes,
        "channels": _channels(bundle.spec, network),
        "settings": _macros(_settings(bundle, network, lanes)),
        "constants": _macros(_constants(modules, sources)),
    }
    copy(sources, folder)
    for name in ("apnea_model.h", "apnea_lanes.h", "apnea_lanes.c"):
        render(HERE / "templates" / f"{name}.jinja", folder, **values)
