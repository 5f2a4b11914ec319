"""The severity CNN (Urtnasan, Park, Joo and Lee, 2020): from 30 s of ECG to the person's class.

Departures from the paper:
- The input is 3,000 values at 100 Hz, as its layer sizes imply. Its text says 6,000 at 200 Hz.
- These layers have 23,356 parameters. It prints 23,354.
- The ECG is band-passed and scaled causally, so that the lead's units do not matter.
- It trains on windows free of events, as in the paper. A stream has no labels to pick those by,
  so every window with signal is scored, and votes on the night's class.
- Batch normalization has a momentum of 0.9, so that it settles within a short schedule.
"""

import keras
from keras import layers

from apnea_edge.models.architectures.network import KerasNetwork


def build(length: int, channels: int, classes: int = 4, dropout: float = 0.25) -> KerasNetwork:
    """Three convolutions, and a softmax over the `classes`."""
    window = keras.Input((1, length, channels), name="window")
    x = layers.BatchNormalization(momentum=0.9)(window)
    for filters, kernel in ((20, 50), (16, 30), (8, 10)):
        x = layers.Conv2D(filters, (1, kernel), activation="relu")(x)
        x = layers.Dropout(dropout)(layers.MaxPooling2D((1, 2))(x))
    x = layers.Dense(classes, "softmax")(layers.Flatten()(x))
    return KerasNetwork(keras.Model(window, x, name="ecg_severity"))
