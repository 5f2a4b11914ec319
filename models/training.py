"""From a recipe and labelled nights to an int8 bundle, and its accuracy on held-out subjects."""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from pathlib import Path

from apnea_edge.bundle import Bundle
from apnea_edge.models.datasets.labelled_night import LabelledNight
from apnea_edge.models.evaluation import Outcome, run_nights, summarize
from apnea_edge.models.fitting import Progress, fit
from apnea_edge.models.folds import split_by_subject
from apnea_edge.models.recipe import Recipe
from apnea_edge.models.thresholds import fit_thresholds, index_spread
from apnea_edge.quantization.calibration import runs_of_recordings
from apnea_edge.quantization.quantize import quantize

Stage = Callable[[str], Progress | None]  # called as a fit begins, with its name


def train_bundle(
    recipe: Recipe,
    nights: Sequence[LabelledNight],
    folder: Path,
    kinds: Sequence[str] = ("tflite",),
    progress: Progress | None = None,
    calibration: Sequence[LabelledNight] = (),
) -> Bundle:
    """Write a bundle whose weights, thresholds and int8 ranges come from these nights alone.

    `calibration` picks a few of them for the int8 ranges, which saves time with a large network.
    """
    model = fit(recipe, nights, progress).model
    spec = fit_thresholds(model, recipe, nights)
    credit = {night.credit or recipe.credit.get(night.dataset, "") for night in nights}
    bundle = Bundle(
        folder,
        recipe.name,
        spec,
        recipe.description,
        recipe.notices,
        credit=tuple(sorted(credit - {""})),
        recipe={**asdict(recipe), "subjects": sorted({night.subject for night in nights})},
    )
    runs = runs_of_recordings(spec, [night.recording for night in calibration or nights])
    return quantize(model, bundle, runs, kinds, folder)


def cross_validate(
    recipe: Recipe,
    nights: Sequence[LabelledNight],
    folds: int,
    stage: Stage = lambda _: None,
    keep: Path | None = None,
) -> list[Outcome]:
    """Each night, scored in int8 by a model that never saw its subject.

    With `keep`, the bundle of each fold stays in that folder.
    """
    outcomes = []
    with tempfile.TemporaryDirectory() as scratch:
        for fold, (training, test) in enumerate(split_by_subject(nights, folds), 1):
            folder = Path(keep or scratch, f"fold-{fold}")
            folder.mkdir(parents=True)
            progress = stage(f"fold {fold} of {folds}")
            outcomes += run_nights(train_bundle(recipe, training, folder, progress=progress), test)
    return sorted(outcomes, key=lambda outcome: (outcome.night.dataset, outcome.night.name))


def with_accuracy(bundle: Bundle, held_out: Sequence[Outcome], folds: int) -> Bundle:
    """Record cross-validated figures in a bundle's folder."""
    accuracy = {"method": f"{folds} folds by subject, int8", **summarize(held_out)}
    spread = index_spread(accuracy["by_night"])
    return save_copy(replace(bundle, accuracy=accuracy, index_spread=spread), bundle.folder)


def save_copy(bundle: Bundle, folder: Path) -> Bundle:
    """Write a bundle whose manifest has changed, with its model files as they are."""
    return bundle.save(folder, {kind: bundle.read(kind) for kind in bundle.hashes})
