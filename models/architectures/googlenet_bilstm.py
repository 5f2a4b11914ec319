"""GoogLeNet with a bidirectional LSTM after its last pooling (Bagaskoro and Isa, 2023).

Departures from the paper, besides those of `googlenet`:
- The last pooling is GoogLeNet's (7, 1) average, padded. That leaves the LSTM six steps to read,
  where a global average would leave one.
- For TFLite the LSTM is unrolled over those steps, as only that form converts to int8.
"""

from typing import Any

from keras import layers

from apnea_edge.models.architectures.googlenet import with_top
from apnea_edge.models.architectures.network import Network


def build(
    length: int, channels: int, units: int = 2048, width: float = 1, dropout: float = 0.4
) -> Network:
    def top(x: Any) -> Any:
        x = layers.AveragePooling2D((7, 1), 1, "same")(x)
        steps = layers.Reshape((x.shape[1], x.shape[3]))(x)
        return layers.Bidirectional(layers.LSTM(units), name="bilstm")(steps)

    return with_top(top, length, channels, width, dropout)
