"""The paper's 12-layer CNN."""

import keras
from keras import layers

from afml.methods.mfswt.features import IMAGE_SHAPE


def build_cnn(filters_1: int, filters_2: int, filters_3: int) -> keras.Model:
    """Input, three unpadded convolutions with their ReLUs, a max-pool, three dense layers, and the softmax."""
    inputs = keras.Input(IMAGE_SHAPE)
    x = layers.Reshape((*IMAGE_SHAPE, 1))(inputs)
    for filters, kernel in ((filters_1, (10, 9)), (filters_2, (8, 7)), (filters_3, (9, 9))):
        x = layers.Conv2D(filters, kernel, activation="relu", kernel_initializer="he_uniform")(x)
    x = layers.Flatten()(layers.MaxPooling2D(2)(x))
    x = layers.Dense(5)(layers.Dense(10)(x))
    return keras.Model(inputs, layers.Dense(2, activation="softmax", dtype="float32")(x), name="mfswt_cnn")
