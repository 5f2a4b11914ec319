"""The gate that an int8 model must pass: it decides as the Keras model does."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from apnea_edge.arrays import Floats, Ints
from apnea_edge.bundle import Bundle
from apnea_edge.engines import open_engine
from apnea_edge.errors import GateError
from apnea_edge.streaming.scorer import apnea_probability

ENGINE_OF = {"tflite": "litert", "onnx": "onnx"}


@dataclass(frozen=True, slots=True)
class Parity:
    """How closely one int8 file follows the Keras model."""

    size_bytes: int
    agreement: float  # share of decisions
    largest_difference: float  # in probability
    decisions: int
    positives: int  # by Keras; with none, or only those, the agreement says little


def run_int8(bundle: Bundle, kind: str, runs: Sequence[Ints]) -> list[Floats]:
    """Each run's outputs on the engine that will run this format."""
    return [open_engine(ENGINE_OF[kind], bundle).run(run) for run in runs]


def measure_parity(bundle: Bundle, kind: str, expected: Floats, found: Floats) -> Parity:
    """Compare the outputs of Keras with those of one int8 format."""
    probabilities = [apnea_probability(outputs) for outputs in (expected, found)]
    if bundle.spec.classes:
        decisions = [outputs.argmax(1) for outputs in (expected, found)]
    else:
        decisions = [one >= bundle.spec.threshold for one in probabilities]
    return Parity(
        len(bundle.read(kind)),
        float(np.mean(decisions[0] == decisions[1])),
        round(float(np.abs(probabilities[0] - probabilities[1]).max()), 4),
        len(expected),
        int(np.count_nonzero(decisions[0])),
    )


def check_parity(kind: str, parity: Parity, min_agreement: float) -> None:
    """Raise GateError if too few decisions agree."""
    if parity.agreement < min_agreement:
        raise GateError(
            f"int8 {kind} agrees with Keras on {parity.agreement:.2%} of {parity.decisions} "
            f"decisions, and {min_agreement:.2%} is required; calibrate on data like that in use"
        )
