"""What an architecture's `build(length, channels, **options)` returns."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, slots=True)
class KerasNetwork:
    """An untrained or trained network; `model` is the part that is saved and converted.

    `trainer`, if given, shares its weights and is fitted in its place. It may have several outputs,
    weighted by `loss_weights`, with the main one first. If `sequential`, it takes runs of windows,
    `[batch, step, time, channel]`, starting from an empty state, and answers for each step.
    """

    model: Any
    trainer: Any = None
    sequential: bool = False
    loss_weights: tuple[float, ...] = (1.0,)
