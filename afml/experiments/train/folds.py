"""Fitting one network on one side of a split, and predicting the other."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from afml.errors import AfmlError
from afml.experiments.evaluate.predictions import NativePredictions, Prediction, predict_records
from afml.experiments.features.corpus import attach_features, can_score
from afml.experiments.train.plan import Setup
from afml.files import available_cores
from afml.methods.examples import AF, EpochCallback, Examples
from afml.scoring.decision import Decision
from afml.scoring.detector import Detector
from afml.scoring.model import build_detector

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Fit:
    """A trained Keras network, the examples it learned from, and the epochs that took."""

    network: Any
    examples: Examples
    epochs: int


def fit(setup: Setup, fold: int | None, on_epoch: EpochCallback) -> Fit:
    """Train without one fold or, for None, on everything but the test patients."""
    import afml.methods.training.tensorflow_import  # noqa: F401 (before any method imports Keras, so that it starts quietly)

    method, rng = setup.method, np.random.default_rng(setup.plan.seed)
    training = method.select(
        attach_features(setup.split.training(fold), method, compute=not method.context), rng, training=True
    )
    counts = np.bincount(training.labels[training.labels >= 0], minlength=len(method.classes))
    if not counts[AF] or counts[AF] == counts.sum():
        raise AfmlError(
            f"the training patients give {setup.plan.method} no usable {'non-AF' if counts[AF] else 'AF'} example"
        )
    if absent := [name for name, count in zip(method.classes, counts, strict=True) if not count]:
        log.warning("the training data has no example of %s: training on the other classes", " or ".join(absent))
    watched = [] if fold is None else [record for record in setup.split.validation(fold) if can_score(method, record)]
    validation = method.select(attach_features(watched, method), rng, training=False) if watched else Examples([])
    epochs = [0]

    def note_epoch(epoch: int, curves: dict[str, float]) -> None:
        epochs.append(epoch)
        on_epoch(epoch, curves)

    return Fit(method.fit(training, validation, setup.plan.seed, note_epoch), training, epochs[-1])


def predict_fold(
    setup: Setup, fold: int, network: Any, native: bool = False
) -> tuple[list[Prediction], NativePredictions]:
    """Predict a fold's patients. A large network is worth the seconds that its export takes; a small one is not."""
    from afml.methods.training.loop import export_onnx, wrap_network

    if setup.method.heavy:
        detector = build_detector(setup.method, export_onnx(network), Decision(), available_cores())
    else:
        detector = Detector(setup.method, wrap_network(network))
    return predict_records(detector, setup.split.validation(fold), native)
