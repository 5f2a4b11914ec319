"""Run a bundle over labelled nights, exactly as `detect` would, and sum up how it did."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from apnea_edge.bundle import Bundle
from apnea_edge.engines import EngineChoice
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.models.datasets.labelled_night import UNKNOWN, LabelledNight
from apnea_edge.models.evaluation.agreement import IndexPair, agreement, cohen_kappa, unknowns
from apnea_edge.models.evaluation.metrics import Scored, matched_events, window_metrics
from apnea_edge.models.evaluation.severity import class_metrics, true_class
from apnea_edge.streaming.night.grading import MIN_INDEX_S
from apnea_edge.streaming.results import SCHEMA, SEVERITIES, SEVERITY_BOUNDS, Summary
from apnea_edge.streaming.scoring import score
from apnea_edge.tables.warnings import Warn

TRUTHS = {
    "recording": "events per hour of recording",
    "sleep": "events per hour of sleep",
    "unstated": "events an hour as the lab's table gives them, usually per hour of sleep",
    "mixed": "events per hour of recording for some nights, and of sleep for others",
}


@dataclass(frozen=True, slots=True)
class Outcome:
    """A labelled night, and what a detector made of it."""

    night: LabelledNight
    summary: Summary

    @property
    def true_index(self) -> float | None:
        """Labelled events per recorded hour, or else the published AHI."""
        if self.night.events is None:
            return self.night.ahi
        return round(len(self.night.events) * 3600 / self.summary.duration_s, 1)

    @property
    def true_hours(self) -> str:
        """Which hours `true_index` counts, as a key of `TRUTHS`."""
        return self.night.ahi_hours if self.night.events is None else "recording"

    @property
    def index_error(self) -> float | None:
        """The model's index less the true one."""
        if self.summary.rei is None or self.true_index is None:
            return None
        return self.summary.rei - self.true_index

    @property
    def is_wrongly_normal(self) -> bool:
        """Whether a night with apnea was graded normal."""
        has_apnea = (self.true_index or 0) >= SEVERITY_BOUNDS[0]
        return has_apnea and self.summary.severity == SEVERITIES[0]

    def scored(self, span: int = 1) -> Scored:
        """Cut stretches of `span` windows. One is positive, or called so, if any window is."""
        windows = self.summary.windows[: len(self.summary.windows) // span * span]
        labels = self.night.labels(len(windows)).reshape(-1, span)
        probabilities = np.array([one.probability for one in windows], float).reshape(-1, span)
        decisions = np.array([one.apnea for one in windows], bool).reshape(-1, span)
        keep = (labels != UNKNOWN).all(1) & ~np.isnan(probabilities).any(1)
        return Scored(labels[keep].max(1) > 0, probabilities[keep].max(1), decisions[keep].max(1))


def run_nights(
    bundle: Bundle, nights: Sequence[LabelledNight], engine: EngineChoice = "litert"
) -> list[Outcome]:
    """Score each night with the bundle."""
    return [Outcome(night, score(night.recording, bundle, engine=engine)) for night in nights]


def trained_on(bundle: Bundle, nights: Sequence[LabelledNight]) -> list[str]:
    """Warn if a model has seen some of these subjects."""
    seen = {night.subject for night in nights} & set(bundle.recipe.get("subjects", ()))
    return [Warn.TRAINED_ON_THESE.format(subjects=len(seen))] if seen else []


def by_subject(outcomes: Sequence[Outcome], span: int = 1) -> list[Scored]:
    """Join each subject's labelled stretches of `span` windows, over all of their nights."""
    parts: dict[str, list[Scored]] = {}
    for outcome in outcomes:
        parts.setdefault(outcome.night.subject, []).append(outcome.scored(span))
    return [Scored.joined(nights) for nights in parts.values()]


def summarize(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """Compute figures for all nights together, for each data set, and for each night."""
    if not any(len(one.scored().labels) or one.night.ahi is not None for one in outcomes):
        raise ApneaEdgeError("no window has both a label and usable signal")
    if outcomes[0].summary.votes:
        return {"schema": SCHEMA, **class_figures(outcomes)}
    parts = {
        dataset: [one for one in outcomes if one.night.dataset == dataset]
        for dataset in sorted({one.night.dataset for one in outcomes})
    }
    timed = [one for one in outcomes if one.night.events is not None]
    if len({one.night.dataset for one in timed}) > 1 and len(timed) < len(outcomes):
        parts["timed events"] = timed
    return {
        "schema": SCHEMA,
        **_figures(outcomes),
        "datasets": {name: _figures(part) for name, part in parts.items() if len(parts) > 1},
        "by_night": [_night(outcome) for outcome in outcomes],
    }


def true_hours(outcomes: Sequence[Outcome]) -> str:
    """Say which hours the true indices count, as a key of `TRUTHS`, or "" if there are none."""
    kinds = {one.true_hours for one in outcomes if one.true_index is not None}
    return "mixed" if len(kinds) > 1 else "".join(kinds)


def _figures(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    timed = [one for one in outcomes if one.night.events is not None]
    matches = sum(matched_events(one.summary.events, one.night.events or ()) for one in timed)
    events = sum(len(one.summary.events) + len(one.night.events or ()) for one in timed)
    pairs = [
        IndexPair(one.night.subject, one.summary.rei, one.true_index)
        for one in outcomes
        if one.summary.rei is not None and one.true_index is not None
    ]
    by_night = agreement(pairs)
    return {
        "nights": len(outcomes),
        "subjects": len({one.night.subject for one in outcomes}),
        "nights_without_grade": sum(one.summary.severity is None for one in outcomes),
        "nights_without_index": sum(one.summary.rei is None for one in outcomes),
        "nights_with_truth": len(pairs),
        "nights_wrongly_normal": sum(one.is_wrongly_normal for one in outcomes),
        "unscored_windows": sum(w.apnea is None for one in outcomes for w in one.summary.windows),
        "per_30s": window_metrics(by_subject(outcomes)),
        "per_minute": window_metrics(by_subject(outcomes, 2)),
        "event_f1": round(2 * matches / events, 4) if events else None,
        "true_index_hours": true_hours(outcomes) or None,
        **by_night,
        "cannot_be_known": unknowns(by_night),
    }


def class_figures(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """Compute figures per window, and per night with an hour of signal or more.

    A night's class is that with most votes, even where `detect` would withhold it.
    """
    windows, nights = np.zeros((2, len(SEVERITIES), len(SEVERITIES)), np.int64)
    by_night = []
    for outcome in outcomes:
        summary = outcome.summary
        true = true_class(outcome.night, summary.duration_s)
        votes = [(summary.votes or {}).get(name, 0) for name in SEVERITIES]
        windows[true] += votes
        winner = None
        if summary.valid_s >= MIN_INDEX_S:
            nights[true, np.argmax(votes)] += 1
            winner = SEVERITIES[np.argmax(votes)]
        by_night.append({"name": outcome.night.name, "severity": winner, "true": SEVERITIES[true]})
    return {
        "nights": len(outcomes),
        "subjects": len({outcome.night.subject for outcome in outcomes}),
        "classes": {"per_30s": class_metrics(windows), "per_night": class_metrics(nights)},
        "severity_confusion": nights.tolist(),
        "severity_kappa": cohen_kappa(nights),
        "by_night": by_night,
    }


def _night(outcome: Outcome) -> dict[str, Any]:
    night, minutes = outcome.night, window_metrics([outcome.scored(2)])
    return {
        "name": night.name,
        "dataset": night.dataset,
        "group": night.group,
        "rei": outcome.summary.rei,
        "true_index": outcome.true_index,
        "severity": outcome.summary.severity,
        "no_grade_because": list(outcome.summary.no_grade_because),
        "minute_accuracy": minutes["accuracy"],
        "minute_auc": minutes["auc"],
    }
