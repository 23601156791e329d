"""Fusion's network: each beat's waves are encoded, joined with its other features, and read as a sequence."""

from collections.abc import Mapping, Sequence
from typing import Any

import keras
from keras import layers, ops

from afml.methods.fusion.features import ATRIAL, N_FEATURES, RHYTHM, SHAPE, WAVES
from afml.methods.training.sequence_network import build_sequence_network


def build_fusion(values: Mapping[str, Any], dilations: Sequence[int], classes: int) -> keras.Model:
    """The network, without the groups of features that `values` switches off."""
    inputs = keras.Input((None, N_FEATURES))
    parts = [inputs[:, :, :1]]
    parts += [
        inputs[:, :, group]
        for name, group in (("rhythm", RHYTHM), ("shape", SHAPE), ("atrial", ATRIAL))
        if values[f"use_{name}"]
    ]
    if values["use_waves"]:
        waves = layers.Dense(values["width"], activation="relu")(inputs[:, :, WAVES])
        waves = layers.Dense(16, activation="relu")(waves)
        # Dropped for whole runs: a wave's shape repeats, so dropping it beat by beat would hide nothing.
        parts.append(layers.SpatialDropout1D(values["dropout"])(waves))
    beats = layers.Dense(values["width"], activation="relu")(ops.concatenate(parts, axis=-1))
    return build_sequence_network(inputs, beats, dilations, classes, "fusion")
