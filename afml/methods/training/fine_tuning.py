"""Training on from a stored network, whatever its method, without losing what it knew."""

import tempfile
from pathlib import Path
from typing import Any

from afml.methods.examples import EpochCallback, Examples
from afml.methods.training.loop import Trainable, seed_everything, train_network
from afml.methods.training.tensorflow_import import keras


def load_network(content: bytes) -> Any:
    """The network in the bytes of a `.keras` file. Keras's safe mode refuses one that carries code."""
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "network.keras")
        path.write_bytes(content)
        return keras.saving.load_model(path, compile=False, safe_mode=True)


def fine_tune(
    method: Trainable,
    parent: bytes,
    parent_share: float,
    training: Examples,
    validation: Examples,
    seed: int,
    on_epoch: EpochCallback,
) -> Any:
    """Train the parent's network further, then move each weight `parent_share` of the way back to where it was.

    An ensemble is trained as the one network that it is stored as.
    """
    seed_everything(seed)
    network = load_network(parent)
    _freeze_statistics(network)
    inherited = [variable.numpy() for variable in network.trainable_variables]
    if not inherited:  # such as rcn's SVM, which can only be recalibrated
        return network
    train_network(method, network, training, validation, seed, on_epoch)
    for variable, before in zip(network.trainable_variables, inherited, strict=True):
        variable.assign(parent_share * before + (1 - parent_share) * variable.numpy())
    return network


def describe_layers(network: Any) -> list[tuple[str, dict[str, Any]]]:
    """A network's layers and their settings, without the names that Keras numbers as it goes."""
    return [(type(layer).__name__, layer.get_config() | {"name": None}) for layer in network.layers]


def _freeze_statistics(network: Any) -> None:
    """Batch normalisation would replace the parent's statistics by those of a few patients within a few steps."""
    for layer in network.layers:
        if isinstance(layer, keras.layers.BatchNormalization):
            layer.trainable = False
        elif isinstance(layer, keras.Model):
            _freeze_statistics(layer)
