"""Merge what several models say about the same night."""

from collections.abc import Sequence

from apnea_edge.bundle import Bundle
from apnea_edge.streaming.scorer import Step


class Fusion:
    """Takes one step of each model per window, and gives one step for the night."""

    def __init__(self, bundles: Sequence[Bundle]) -> None:
        self._bundles = bundles

    def step(self, steps: Sequence[Step]) -> Step:
        """The first model that has signal decides the window."""
        return next((step for step in steps if step.probability is not None), steps[0])

    def finish(self, steps: Sequence[Step]) -> Step:
        """Take the events that no window has decided, and give all that remain."""
        return steps[0]
