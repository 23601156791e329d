"""The network over a sequence of beats: residual blocks that look ever further to each side."""

from collections.abc import Sequence
from typing import Any

import keras
from keras import layers, ops

from afml.methods.training.runs import POOL_REACH

_POOL_AFTER = 8  # the dilation whose block is followed by the running mean


def build_sequence_network(inputs: Any, beats: Any, dilations: Sequence[int], classes: int, name: str) -> keras.Model:
    """From `beats`, a per-beat encoding of `inputs`, to class probabilities for each beat.

    Every layer's output is zero where there is no beat, exactly as it is past the ends of a recording.
    """
    present, width = inputs[:, :, :1], beats.shape[-1]
    x = beats * present
    for dilation in dilations:
        padded = layers.ZeroPadding1D(dilation)(x)
        x = _add_residual(x, [padded[:, : -2 * dilation], x, padded[:, 2 * dilation :]], width) * present
        if dilation == _POOL_AFTER:
            share = _pool(present)
            x = _add_residual(x, [x, _pool(x) / (share + 1e-3), share], width) * present
    return keras.Model(inputs, layers.Dense(classes, activation="softmax")(x), name=name)


def average_networks(members: Sequence[keras.Model]) -> keras.Model:
    """One network that gives the mean of several networks' probabilities."""
    if len(members) == 1:
        return members[0]
    name, inputs = members[0].name, keras.Input(members[0].input_shape[1:])
    for number, member in enumerate(members, 1):
        member.name = f"{name}_{number}"
    return keras.Model(inputs, layers.Average()([member(inputs) for member in members]), name=name)


def _add_residual(x: Any, views: list[Any], width: int) -> Any:
    hidden = layers.Dense(width, activation="relu")(ops.concatenate(views, axis=-1))
    return x + layers.Dense(width, kernel_initializer=keras.initializers.VarianceScaling(0.25))(hidden)


def _pool(x: Any) -> Any:
    """The mean over 33 beats, as the mean of three means over 11."""
    third = (2 * POOL_REACH + 1) // 3
    means = layers.AveragePooling1D(third, strides=1)(layers.ZeroPadding1D(POOL_REACH)(x))
    return (means[:, : -2 * third] + means[:, third:-third] + means[:, 2 * third :]) / 3
