"""One model over one stream: windows in, probabilities and judged events out."""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from apnea_edge.arrays import Floats
from apnea_edge.bundle import Bundle
from apnea_edge.engines import Engine
from apnea_edge.signals.front_end import Candidate
from apnea_edge.streaming.model.events import EventJudge
from apnea_edge.streaming.model.inlets import Inlets
from apnea_edge.streaming.model.windower import Batch, Windower
from apnea_edge.tables.faults import Quality

MIN_VALID_S = 20  # of a window's 30
C_CONSTANTS = "MIN_VALID_S"


class Step(NamedTuple):
    """One model's view of one window, with the events that were decided at it."""

    probability: float | None
    apnea: bool | None
    valid_s: int  # 0 if the window has no probability
    confirmed: Sequence[Candidate]
    unconfirmed: Sequence[Candidate]
    quality: Quality = Quality.GOOD


def apnea_probability(outputs: Floats) -> Floats:
    """Read it from one sigmoid, or from a softmax whose first class is normal."""
    return np.clip(outputs[:, 0] if outputs.shape[1] == 1 else 1 - outputs[:, 0], 0, 1)


class Scorer:
    """Runs one model over its signals' windows, and judges the events of its front ends.

    The model also steps through windows without signal, so its state keeps time.
    """

    def __init__(self, bundle: Bundle, engine: Engine, inlets: Inlets) -> None:
        """Take the model's signals from `inlets`."""
        self.bundle = bundle
        self.windower = Windower(bundle.spec, inlets)
        self.steps: list[Step] = []  # answered, and not yet taken
        self.votes = dict.fromkeys(bundle.spec.classes, 0)
        self._engine = engine
        self._judge = EventJudge(bundle.spec)
        self._valid_s: deque[int] = deque()  # of the windows that await their answer
        self._quality: deque[Quality] = deque()  # likewise
        self._answered = 0

    def update(self) -> None:
        """Add to `steps` each window that can now be answered."""
        self._score(self.windower.batches(), None)

    def take_steps(self, count: int) -> list[Step]:
        """Hand over the earliest `count` of `steps`."""
        taken = self.steps[:count]
        del self.steps[:count]
        return taken

    def finish(self, windows: int) -> Step:
        """Answer the rest of `windows` windows; return the events that no window has decided."""
        self._score(self.windower.flush(windows), windows)
        return Step(None, None, 0, *self._judge.finish())

    def _score(self, batches: Iterable[Batch], windows: int | None) -> None:
        spec = self.bundle.spec
        for batch in batches:
            self._valid_s.extend(batch.valid_s.tolist())
            self._quality.extend(batch.quality)
            self._judge.propose(batch.candidates)
            if not len(batch.features):
                continue
            outputs = self._engine.run(batch.features)
            if spec.stride_windows > 1:
                outputs = np.repeat(outputs, spec.stride_windows, axis=0)
            if windows is not None:
                outputs = outputs[: windows - self._answered]
            self._answered += len(outputs)
            for place, probability in enumerate(apnea_probability(outputs).tolist()):
                valid_s, quality = self._valid_s.popleft(), self._quality.popleft()
                if valid_s < MIN_VALID_S:
                    self.steps.append(Step(None, None, 0, *self._judge.step(None), quality))
                    continue
                confirmed, unconfirmed = self._judge.step(probability)
                apnea = probability >= spec.threshold
                self.steps.append(
                    Step(probability, apnea, valid_s, confirmed, unconfirmed, quality)
                )
                if self.votes:
                    self.votes[spec.classes[int(outputs[place].argmax())]] += 1
