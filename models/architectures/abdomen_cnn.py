"""The abdominal CNN (He, Zhou, Kang, Ju and Lee): 30 s of an effort belt at 200 Hz.

Departures from the paper:
- It gives no kernel size. Size 3 makes 1,569,510 parameters, and none makes its 1,601,446.
- Its FFT band-pass and its z-score over the night cannot stream. The `band` trace has a causal
  filter, and divides by the deviation of the last minutes.
- Its band of 0.5 to 30 Hz removes breathing itself. The recipe's `band_hz` starts at 0.05 Hz.
- Windows follow each other; they do not slide.
- Batch normalization has a momentum of 0.9, so that it settles within a short schedule.
"""

from collections.abc import Sequence

import keras
from keras import layers

from apnea_edge.models.architectures.network import KerasNetwork


def build(
    length: int,
    channels: int,
    filters: Sequence[int] = (128, 64, 32),
    kernel: int = 3,
    dropout: float = 0.4,
) -> KerasNetwork:
    """One convolution for each entry of `filters`, then five dense layers."""
    x = window = keras.Input((1, length, channels), name="window")
    for width in filters:
        x = layers.Conv2D(width, (1, kernel), padding="same")(x)
        x = layers.ReLU()(layers.BatchNormalization(momentum=0.9)(x))
        x = layers.Dropout(dropout)(layers.MaxPooling2D((1, 2))(x))
    x = layers.Flatten()(x)
    for width in (64, 16):
        x = layers.Dropout(dropout)(layers.Dense(width, "relu")(x))
    for width in (8, 4):
        x = layers.Dense(width, "relu")(x)
    return KerasNetwork(keras.Model(window, layers.Dense(2, "softmax")(x), name="abdomen_cnn"))
