"""Write the C around the network: front ends, features, events and the summary.

The hand-written files in `library/` each follow the Python module that they name.
"""

import inspect
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from apnea_edge.bundle import Bundle
from apnea_edge.converters.c.constants import constants_of, warnings_in_c
from apnea_edge.converters.c.network import Network
from apnea_edge.converters.c.render import HERE, copy, initializer, render
from apnea_edge.engines.tensors import SHIFT, multipliers
from apnea_edge.errors import GateError
from apnea_edge.signals import (
    accel,
    artefacts,
    breath_quality,
    breath_rate,
    breathing,
    desaturation,
    pauses,
    resp,
    rhythm,
    slope,
    spo2,
    spo2_quality,
)
from apnea_edge.signals.grid import WINDOW_S
from apnea_edge.signals.table import (
    ACCEL,
    MAX_DAYS,
    MAX_RATE_HZ,
    RATE_SLACK,
    RESP,
    SIGNALS,
    SPO2,
    Signal,
    is_oximetry,
)
from apnea_edge.spec import Spec
from apnea_edge.streaming import events, feed, grading, lab_range, results, scorer
from apnea_edge.streaming.features import RAW, raw_hold_bins
from apnea_edge.streaming.fusion import needs_fusion
from apnea_edge.streaming.scorer import apnea_probability
from apnea_edge.streaming.windower import Windower, open_front_end

LIBRARY = HERE / "library"
_STREAMING = (events, feed, grading, lab_range, results, scorer)
_LARGEST_LEVEL = 1 << 29


@dataclass(frozen=True, slots=True)
class CFrontEnd:
    """A front end in C."""

    modules: tuple[ModuleType, ...]  # each has its `apnea_NAME` files in `library/signals`
    traces: Mapping[str, tuple[str, int]]  # the member that holds it, and its values per window
    closest_events_s: int


_BREATHING = (slope, breathing, breath_quality, breath_rate, pauses, rhythm)
_BREATHING_TRACES = {"amplitude": ("breathing.amplitude", 30), "wave": ("breathing.wave", 120)}
PORTS = {
    SPO2.name: CFrontEnd(
        (spo2, artefacts, spo2_quality, desaturation), {"spo2": ("spo2", 30)}, closest_events_s=2
    ),
    RESP.name: CFrontEnd((resp, *_BREATHING), _BREATHING_TRACES, closest_events_s=5),
    ACCEL.name: CFrontEnd((accel, *_BREATHING), _BREATHING_TRACES, closest_events_s=5),
}


@dataclass(frozen=True, slots=True)
class Lane:
    """One signal of the model, as the templates need it."""

    signal: str
    kind: Signal
    port: CFrontEnd | None
    options: list[int]
    raw: bool
    hold_bins: int

    @property
    def constant(self) -> str:
        """Its name in `apnea_signal`."""
        return f"APNEA_{self.signal.upper()}"


def find_lanes(bundle: Bundle) -> list[Lane]:
    """A lane for each signal. Raises GateError for a front end that exists only in Python."""
    spec = bundle.spec
    if spec.classes:
        raise GateError(f"{bundle.name} grades whole nights, and C has no port of that")
    lanes = [_lane(spec, signal) for signal in spec.signals]
    if needs_fusion([bundle], spec.signals) and not spec.events.per_minute:
        raise GateError(f"the fusion of events from {' and '.join(spec.signals)} has no port to C")
    list(Windower(spec, dict.fromkeys(spec.signals)).flush(0))  # checks options and rates
    return lanes


def _lane(spec: Spec, signal: str) -> Lane:
    port = PORTS.get(signal)
    if SIGNALS[signal].front_end and not port:
        raise GateError(f"the {signal} front end has no port to C, which has {', '.join(PORTS)}")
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
        port = PORTS.get(entry.signal)
        trace, size = f"raw_{entry.signal}.trace", spec.per_window
        if port and entry.trace != RAW:
            member, size = port.traces[entry.trace]
            trace = f"{entry.signal}.{member}"
        rest = entry.offset if entry.rest is None else entry.rest
        if is_oximetry(spec.signals) and max(abs(rest), abs(entry.offset)) >= _LARGEST_LEVEL:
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
        "MAX_DAYS": MAX_DAYS,
        "MAX_RATE_HZ": MAX_RATE_HZ,
        "SIGNALS": len(lanes),
        "AXES": [lane.kind.axes for lane in lanes],
        "SLOWEST_US": [int(1e6 / lane.kind.slowest_hz / RATE_SLACK) for lane in lanes],
        "OXIMETRY_ONLY": int(is_oximetry(spec.signals)),
        "INDIRECT_ONLY": int(all(lane.kind.indirect for lane in lanes)),
        "HAS_SPO2": int(SPO2.name in spec.signals),
        "TAKES_LAB_RANGE": int(grading.takes_lab_range(bundle)),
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


def _macros(values: Mapping[str, object]) -> dict[str, str]:
    texts = {name: initializer(value) for name, value in values.items()}
    return {name: f"({text})" if text[0] == "-" else text for name, text in texts.items()}


def write_pipeline(bundle: Bundle, network: Network, folder: Path) -> None:
    """Write every source of the library but the network and its kernels."""
    lanes = find_lanes(bundle)
    modules = dict.fromkeys(one for lane in lanes if lane.port for one in lane.port.modules)
    copy((LIBRARY / "detector").iterdir(), folder)
    for module in modules:
        name = module.__name__.rpartition(".")[2]
        copy((LIBRARY / "signals").glob(f"apnea_{name}.[ch]"), folder)
    values = {
        "bundle": bundle,
        "lanes": lanes,
        "channels": _channels(bundle.spec, network),
        "settings": _macros(_settings(bundle, network, lanes)),
        "constants": _macros(constants_of([*_STREAMING, *modules])),
        "warnings": warnings_in_c(),
    }
    for name in ("model.h", "lanes.h", "lanes.c", "warnings.h", "warnings.c"):
        render(HERE / "templates" / f"apnea_{name}.jinja", folder, **values)
