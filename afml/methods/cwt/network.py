"""The paper's CNN."""

import keras
import numpy as np
from keras import layers

from afml.ecg.arrays import Bools


def build_cnn(shape: tuple[int, ...], filters: int, dropout: float, present: Bools) -> keras.Model:
    """Four blocks of two 5×5 convolutions and a max-pool. Classes that are not `present` are never predicted."""
    inputs = keras.Input(shape)
    x = layers.Reshape((*shape, 1))(inputs)
    for _ in range(4):
        x = layers.Conv2D(filters, 5, padding="same", activation="relu", kernel_initializer="he_uniform")(x)
        x = layers.Conv2D(filters, 5, padding="same", activation="relu", kernel_initializer="he_uniform")(x)
        x = layers.MaxPooling2D(2)(x)
    x = layers.Dropout(dropout)(layers.Dense(128, activation="relu")(layers.Flatten()(x)))
    last = layers.Dense(len(present), activation="softmax", dtype="float32")
    network = keras.Model(inputs, last(x), name="cwt_cnn")
    last.bias.assign(np.where(present, 0.0, -50.0))
    return network
