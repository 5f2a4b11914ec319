"""The confusion matrix and the ROC curve of an evaluation, as PNG files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from apnea_edge.atomic import whole_file
from apnea_edge.errors import require
from apnea_edge.models.evaluation import Outcome, by_subject
from apnea_edge.models.metrics import confusion, level_counts, window_metrics
from apnea_edge.models.severity import class_figures
from apnea_edge.streaming.results import SEVERITIES

SPANS = {"per 30 s": 1, "per minute": 2}


def draw_plots(outcomes: Sequence[Outcome], folder: Path) -> None:
    """Write confusion.png into the folder and, unless the model grades whole nights, roc.png."""
    new_figure = require("matplotlib.figure", "train").Figure
    matrices = new_figure(figsize=(8, 3.8), layout="constrained")
    if outcomes[0].summary.votes:
        parts = class_figures(outcomes)["classes"]
        for axes, (span, part) in zip(matrices.subplots(1, 2), parts.items(), strict=True):
            title = "per night" if span == "per_night" else "per 30 s"
            _draw_matrix(axes, np.array(part["confusion"]), title, SEVERITIES)
        with whole_file(folder / "confusion.png") as path:
            matrices.savefig(path, dpi=120)
        return
    curves = new_figure(figsize=(5, 5), layout="constrained")
    roc = curves.subplots()
    roc.plot([0, 1], [0, 1], ":", color="grey")
    for axes, (title, span) in zip(matrices.subplots(1, 2), SPANS.items(), strict=True):
        subjects = by_subject(outcomes, span)
        counts = np.sum([confusion(one) for one in subjects], axis=0)
        shares = _draw_matrix(axes, counts, title, ("normal", "apnea"))

        auc = window_metrics(subjects)["auc"]
        if auc:
            above = np.pad(level_counts(subjects)[1].sum(0)[:, ::-1].cumsum(1), ((0, 0), (1, 0)))
            (line,) = roc.plot(*(above / above[:, -1:]), label=f"{title}: AUC {auc:.3f}")
            roc.plot(*shares[:, 1], "o", color=line.get_color())
            roc.legend(loc="lower right")
    roc.set(title="ROC; a dot marks the threshold", xlabel="1 - specificity", ylabel="Sensitivity")
    for name, figure in (("confusion.png", matrices), ("roc.png", curves)):
        with whole_file(folder / name) as path:
            figure.savefig(path, dpi=120)


def _draw_matrix(axes: Any, counts: Any, title: str, names: Sequence[str]) -> Any:
    """Draw a confusion matrix, and return each count as a share of its row."""
    shares = counts / np.maximum(counts.sum(1, keepdims=True), 1)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), share in np.ndenumerate(shares):
        text, colour = f"{counts[row, column]:,}\n{share:.1%}", "w" if share > 0.5 else "k"
        axes.text(column, row, text, ha="center", va="center", color=colour)
    axes.set(title=title, xlabel="Model", ylabel="Label")
    axes.set_xticks(range(len(names)), names)
    axes.set_yticks(range(len(names)), names)
    return shares
