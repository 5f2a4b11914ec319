"""What all formats share: the reader's options, missing-value codes, and dead channels."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from apnea_edge.arrays import Floats
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.recordings import limits
from apnea_edge.recordings.channel_names import AXES, choose
from apnea_edge.recordings.recording import Channel, Chunk, Recording
from apnea_edge.signals.table import SIGNALS


@dataclass(frozen=True, slots=True)
class Options:
    """What the user says about a file."""

    rate_hz: float | None = None
    channels: Sequence[str] = ()
    date_order: str | None = None


def without_codes(signal: str, values: Floats) -> Floats:
    """`values` with NaN in place of everything that is no reading of `signal`.

    Devices write 0, -1, 127, 255, 500, 511 or 65535 for "none". A reading that is merely too low
    to be usable stays, as it tells the front end that the sensor is loose.
    """
    kind = SIGNALS[signal]
    low, high = kind.usable or ((1, 1e9) if kind.per_beat else (-1e30, 1e30))
    return np.where((values >= min(low, 1)) & (values <= high), values, np.nan)


def join_axes(channels: Mapping[str, Channel]) -> dict[str, Channel]:
    """Replace the channels `ax`, `ay` and `az`, which are chunked alike, by `accel`."""
    joined = {signal: channel for signal, channel in channels.items() if signal not in AXES}
    if AXES[0] not in channels:
        return joined
    axes = [channels[axis] for axis in AXES]
    if len({axis.rate_hz for axis in axes}) > 1:
        raise ApneaEdgeError("the three axes of acceleration have different sample rates")

    def read() -> Iterator[Chunk]:
        for parts in zip(*(axis.read() for axis in axes), strict=True):
            yield Chunk("accel", parts[0].times_s, np.column_stack([x.values for x in parts]))

    label = ", ".join(axis.label for axis in axes)
    return joined | {"accel": Channel("accel", label, axes[0].rate_hz, read)}


def oximetry(
    name: str,
    format_name: str,
    spo2: NDArray[np.integer],
    pulse: NDArray[np.integer],
    period_s: float,
    start: datetime | None,
    options: Options,
    warnings: Sequence[str],
) -> Recording:
    """The recording of an oximeter that stores SpO2 and pulse at a steady rate."""
    limits.check_span(len(spo2) * period_s)
    chosen, _ = choose(("SpO2", "Pulse"), options.channels)
    channels = {
        signal: Channel.of(signal, without_codes(signal, (spo2, pulse)[at] * 1.0), 1 / period_s)
        for signal, at in chosen.items()
    }
    return Recording(name, format_name, channels, start, warnings=tuple(warnings))


def only(recording: Recording, wanted: Sequence[str]) -> Recording:
    """Apply `--channel` to a recording whose channels are named after their signals."""
    if not wanted:
        return recording
    labels = [x for signal in recording.channels for x in (AXES if signal == "accel" else [signal])]
    signals = {labels[at] for at in choose(labels, wanted)[0].values()}
    signals |= {"accel"} if AXES[0] in signals else set()
    return replace(
        recording, channels={x: y for x, y in recording.channels.items() if x in signals}
    )


def usable(recording: Recording) -> Recording:
    """`recording` without its empty or too coarse channels; an error if nothing is left."""
    kept, faults = {}, []
    for signal, channel in recording.channels.items():
        try:
            _check(channel)
            kept[signal] = channel
        except ApneaEdgeError as fault:
            if signal != "pulse":
                faults.append(str(fault))
    if not kept.keys() - {"pulse"}:
        raise ApneaEdgeError(faults[0] if faults else "it holds no signal")
    return replace(recording, channels=kept, warnings=(*recording.warnings, *faults))


def _check(channel: Channel) -> None:
    if not any(np.isfinite(chunk.values).any() for chunk in channel.read()):
        cause = "no oximeter was attached, or it was not worn" if channel.signal == "spo2" else ""
        raise ApneaEdgeError(
            f"channel {channel.label!r} has no usable reading" + (cause and f": {cause}")
        )
    if channel.rate_hz and not SIGNALS[channel.signal].comes_with:
        limits.check_period(channel.signal, 1 / channel.rate_hz)
