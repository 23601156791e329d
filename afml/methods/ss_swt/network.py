"""The scale-independent CNN."""

from typing import Any

import keras
import tensorflow as tf
from keras import layers

from afml.methods.ss_swt.features import PADDED, SCALES


class ByteDropout(layers.Layer):  # type: ignore[misc]
    """Dropout that spends one random byte on each value, not four. Drawing them is a sixth of a training step."""

    def __init__(self, rate: float) -> None:
        super().__init__()
        self.cut = round(256 * rate)

    def call(self, x: Any, training: bool = False) -> Any:
        if not training:
            return x
        seed = tf.random.uniform([2], 0, tf.int32.max, tf.int32)
        words = tf.random.stateless_uniform([tf.size(x) // 4], seed, None, None, tf.int32)
        kept = tf.reshape(tf.bitcast(words, tf.uint8), tf.shape(x)) >= self.cut
        return x * (tf.cast(kept, x.dtype) * (256 / (256 - self.cut)))


def build_si_cnn(dropout: float, norm_momentum: float, thrifty: bool = False) -> keras.Model:
    """Five blocks whose kernels are one row high, so that scales meet only in the global average."""
    inputs = keras.Input((SCALES, PADDED))
    x = layers.Reshape((SCALES, PADDED, 1))(inputs)
    for filters in (32, 32, 64, 64, 128):
        x = layers.Conv2D(filters, (1, 3), padding="same", activation="relu")(x)
        x = layers.Conv2D(filters, (1, 3), padding="same")(x)
        x = layers.ReLU()(layers.MaxPooling2D((1, 3))(x))  # the same as ReLU first, on a third of the values
        x = layers.BatchNormalization(momentum=norm_momentum)(x)
        x = (ByteDropout if thrifty else layers.Dropout)(dropout)(x)
    x = layers.Dropout(dropout)(layers.GlobalAveragePooling2D()(x))
    x = layers.Dropout(dropout)(layers.Dense(128, activation="relu")(x))
    return keras.Model(inputs, layers.Dense(2, activation="softmax", dtype="float32")(x), name="si_cnn")
