"""What all formats share: the reader's options, missing-value codes, and dead channels."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from apnea_edge.arrays import Floats
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.recordings import limits
from apnea_edge.recordings.channel_names import COLUMNS, choose
from apnea_edge.recordings.recording import Channel, Chunk, Recording
from apnea_edge.signals.table import PULSE, SIGNALS, SPO2
from apnea_edge.warning_table import Warn


@dataclass(frozen=True, slots=True)
class ReadOptions:
    """What the user says about a file."""

    rate_hz: float | None = None
    channels: Sequence[str] = ()
    date_order: str | None = None


def without_codes(signal: str, values: Floats) -> Floats:
    """`values` with NaN in place of everything that is no reading of `signal`.

    Devices write 0, -1, 127, 255, 500, 511 or 65535 for "none". A reading that is merely too low
    to be usable stays, as it tells the front end that the sensor is loose.
    """
    kind = SIGNALS.get(signal) or COLUMNS[signal]
    low, high = kind.usable or ((1, 1e9) if kind.per_beat else (-1e30, 1e30))
    return np.where((values >= min(low, 1)) & (values <= high), values, np.nan)


def join_axes(channels: Mapping[str, Channel]) -> dict[str, Channel]:
    """The channels by signal, given them by column: axes, which are chunked alike, become one."""
    joined = {name: channel for name, channel in channels.items() if name in SIGNALS}
    for kind in SIGNALS.values():
        if kind.columns and kind.columns[0] in channels:
            joined[kind.name] = _side_by_side(kind.name, [channels[x] for x in kind.columns])
    return joined


def _side_by_side(signal: str, axes: Sequence[Channel]) -> Channel:
    label = ", ".join(axis.label for axis in axes)
    if len({axis.rate_hz for axis in axes}) > 1:
        raise ApneaEdgeError(f"the axes {label} have different sample rates")

    def read() -> Iterator[Chunk]:
        for parts in zip(*(axis.read() for axis in axes), strict=True):
            yield Chunk(signal, parts[0].times_s, np.column_stack([x.values for x in parts]))

    return Channel(signal, label, axes[0].rate_hz, read)


def oximetry(
    name: str,
    format_name: str,
    spo2: NDArray[np.integer],
    pulse: NDArray[np.integer],
    period_s: float,
    start: datetime | None,
    options: ReadOptions,
    warnings: Sequence[str],
) -> Recording:
    """The recording of an oximeter that stores SpO2 and pulse at a steady rate."""
    limits.check_span(len(spo2) * period_s)
    chosen, _ = choose((SPO2.title, PULSE.title), options.channels)
    channels = {
        signal: Channel.of(signal, without_codes(signal, (spo2, pulse)[at] * 1.0), 1 / period_s)
        for signal, at in chosen.items()
    }
    return Recording(name, format_name, channels, start, warnings=tuple(warnings))


def narrowed(recording: Recording, wanted: Sequence[str]) -> Recording:
    """Apply `--channel` to a recording whose channels are named after their signals."""
    if not wanted:
        return recording
    labels = [column for column, kind in COLUMNS.items() if kind.name in recording.channels]
    signals = {COLUMNS[labels[at]].name for at in choose(labels, wanted)[0].values()}
    channels = {signal: one for signal, one in recording.channels.items() if signal in signals}
    return replace(recording, channels=channels)


def usable(recording: Recording) -> Recording:
    """`recording` without its empty or too coarse channels; an error if nothing is left."""
    kept, faults = {}, []
    for signal, channel in recording.channels.items():
        try:
            _check(channel)
            kept[signal] = channel
        except ApneaEdgeError as fault:
            if not SIGNALS[signal].comes_with:
                faults.append(Warn.CHANNEL_LEFT_OUT.say(cause=fault))
    if all(SIGNALS[signal].comes_with for signal in kept):
        raise ApneaEdgeError(faults[0] if faults else "it holds no signal")
    return replace(recording, channels=kept, warnings=(*recording.warnings, *faults))


def _check(channel: Channel) -> None:
    kind = SIGNALS[channel.signal]
    if not any(np.isfinite(chunk.values).any() for chunk in channel.read()):
        cause = ": no oximeter was attached, or it was not worn" if kind is SPO2 else ""
        raise ApneaEdgeError(f"channel {channel.label!r} has no usable reading{cause}")
    if channel.rate_hz and not kind.comes_with:
        limits.check_period(channel.signal, 1 / channel.rate_hz)
