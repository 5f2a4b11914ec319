"""Fit a recipe's network to labelled nights."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from apnea_edge.arrays import Floats32, Ints
from apnea_edge.engines.tensors import to_real
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.models.architectures import build_network
from apnea_edge.models.architectures.network import KerasNetwork
from apnea_edge.models.augment import augment
from apnea_edge.models.datasets.labelled_night import UNKNOWN, LabelledNight
from apnea_edge.models.recipe import Recipe, Training
from apnea_edge.models.severity import class_labels
from apnea_edge.quantization.keras_model import import_keras
from apnea_edge.spec import Spec
from apnea_edge.streaming.inputs import model_inputs

Progress = Callable[[int, float], None]  # called with each finished epoch and its loss


class DivergedError(ApneaEdgeError):
    """The loss is no longer a number. To a search of settings, that is only a bad trial."""


@dataclass(frozen=True, slots=True)
class Examples:
    """Model inputs with their classes, UNKNOWN where there is no label or no signal."""

    inputs: Floats32
    targets: Ints


def examples_of(spec: Spec, night: LabelledNight) -> Examples:
    """One example per model step, in order."""
    inputs = model_inputs(spec, night.recording)
    labels = night.labels(len(inputs.features) * spec.stride_windows)
    if spec.classes:
        labels = class_labels(spec, night, labels)
    targets = np.where(inputs.scored, labels.reshape(-1, spec.stride_windows).max(1), UNKNOWN)
    return Examples(to_real(inputs.features, spec), targets)


def fit(
    recipe: Recipe,
    nights: Sequence[LabelledNight],
    progress: Progress | None = None,
    make_examples: Callable[[Spec, LabelledNight], Examples] = examples_of,
) -> KerasNetwork:
    """Train a new network. The same recipe and nights give the same weights on one machine."""
    sets = sorted({night.dataset for night in nights})
    if sets and not any(recipe.training.repeat.get(name, 1) for name in sets):
        raise ApneaEdgeError(
            f"the recipe {recipe.name} fits no weights on {' or '.join(sets)}; add other nights, "
            "or train a copy of the recipe without its `repeat` line"
        )
    keras = import_keras()
    keras.utils.set_random_seed(recipe.seed)
    random = np.random.default_rng(recipe.seed)
    spec, training = recipe.spec, recipe.training
    network = build_network(recipe.architecture, spec.length, len(spec.inputs), recipe.options)
    trainer = network.trainer or network.model
    nights = [night for night in nights for _ in range(training.repeat.get(night.dataset, 1))]
    examples: list[Examples] = []
    step = None
    for epoch in range(training.epochs):
        if not examples or (recipe.augment and epoch % training.vary_every == 0):
            examples = [make_examples(spec, augment(n, recipe.augment, random)) for n in nights]
        drawn = _runs(examples, training, random) if network.sequential else _windows(examples)
        if len(np.unique(drawn.targets[drawn.targets != UNKNOWN])) < 2:
            kinds = "of two classes or more" if spec.classes else "both with and without apnea"
            raise ApneaEdgeError(f"training needs scored windows {kinds}")
        order = random.permutation(len(drawn.targets))[: training.max_examples or None]
        size = min(training.batch, len(order))
        batches = order[: len(order) // size * size].reshape(-1, size)
        shape = drawn.inputs.shape[1:] if network.sequential else trainer.input_shape[1:]
        if step is None:
            optimizer = _optimizer(keras, training, len(batches))
            step = _training_step(keras, trainer, optimizer, network.loss_weights, training.xla)
        losses = [step(drawn.inputs[b].reshape(size, *shape), drawn.targets[b]) for b in batches]
        loss = float(np.mean(losses))
        if not math.isfinite(loss):
            raise DivergedError("training diverged; lower the learning rate or the input gains")
        if progress:
            progress(epoch + 1, loss)
    return network


def _windows(examples: Sequence[Examples]) -> Examples:
    return Examples(
        np.concatenate([one.inputs[one.targets != UNKNOWN] for one in examples]),
        np.concatenate([one.targets[one.targets != UNKNOWN] for one in examples]),
    )


def _runs(examples: Sequence[Examples], training: Training, random: Any) -> Examples:
    """Cut each night into runs, from a random start, padded with unlabelled windows."""
    size = training.run_windows
    inputs, targets = [], []
    for one in examples:
        first = int(random.integers(size))
        for start in range(-first, len(one.targets), size):
            part = slice(max(start, 0), start + size)
            count = len(one.targets[part])
            if (one.targets[part] != UNKNOWN).any():
                inputs.append(np.pad(one.inputs[part], ((0, size - count), (0, 0), (0, 0))))
                targets.append(
                    np.pad(one.targets[part], (0, size - count), constant_values=UNKNOWN)
                )
    return Examples(np.array(inputs, np.float32), np.array(targets, np.int64))


def _optimizer(keras: Any, training: Training, steps_per_epoch: int) -> Any:
    schedules, rate = keras.optimizers.schedules, training.learning_rate
    learning_rate = {
        "constant": rate,
        "cosine": schedules.CosineDecay(rate, steps_per_epoch * training.epochs),
        "tenth": schedules.ExponentialDecay(rate, steps_per_epoch * 10, 0.1, staircase=True),
    }[training.schedule]
    config = {"learning_rate": learning_rate, "weight_decay": training.weight_decay}
    if training.optimizer == "muon":
        from apnea_edge.models.muon import Muon

        return Muon(**config)
    try:
        return keras.optimizers.get({"class_name": training.optimizer, "config": config})
    except (TypeError, ValueError) as error:
        raise ApneaEdgeError(f"Keras has no optimizer {training.optimizer!r}") from error


def _training_step(
    keras: Any, trainer: Any, optimizer: Any, loss_weights: Sequence[float], compiled: bool
) -> Any:
    import tensorflow as tf

    def step(inputs: Any, targets: Any) -> Any:
        known = tf.cast(targets != UNKNOWN, tf.float32)
        classes = tf.maximum(targets, 0)
        with tf.GradientTape() as tape:
            outputs = tf.nest.flatten(trainer(inputs, training=True))
            total = 0.0
            for output, weight in zip(outputs, loss_weights, strict=True):
                if output.shape[-1] == 1:
                    losses = keras.losses.binary_crossentropy(classes[..., None], output)
                else:
                    losses = keras.losses.sparse_categorical_crossentropy(classes, output)
                total += weight * tf.reduce_sum(losses * known) / tf.reduce_sum(known)
            total += sum(trainer.losses)
        weights = trainer.trainable_weights
        optimizer.apply(tape.gradient(total, weights), weights)
        return total

    return tf.function(step, autograph=False, jit_compile=compiled)
