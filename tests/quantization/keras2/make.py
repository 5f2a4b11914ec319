"""Write this folder's files, with random weights. Run it here, with tensorflow 2.15 installed."""

import json
from pathlib import Path

import numpy as np
from tensorflow import keras

layers = keras.layers
keras.utils.set_random_seed(0)
windows = np.sin(np.arange(4 * 30).reshape(4, 30, 1) ** 1.5).astype(np.float32)

window = keras.Input((30, 1))
scaling = layers.Normalization()
scaling.adapt(3 * windows + 1)
x = layers.Conv1D(4, 3, strides=3)(scaling(window) * 8.0)
x = layers.LayerNormalization()(x + layers.MultiHeadAttention(2, 2)(x, x))
nested = keras.Sequential(
    [
        layers.SeparableConv1D(3, 2, input_shape=(10, 4), kernel_regularizer="l2"),
        layers.BatchNormalization(moving_mean_initializer="ones"),
        layers.Bidirectional(layers.LSTM(2, recurrent_activation="hard_sigmoid")),
    ]
)
both = layers.Concatenate()([nested(x), layers.GRU(2, reset_after=False)(x)])
model = keras.Model(window, layers.Dense(1, "sigmoid")(both))

model.save("model.h5")
model.save("model.keras")
answers = {"windows": windows.tolist(), "answers": model(windows).numpy().tolist()}
Path("answers.json").write_text(json.dumps(answers) + "\n")
