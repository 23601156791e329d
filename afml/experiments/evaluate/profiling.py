"""The profile of a model's training data, from its out-of-fold predictions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from afml.ecg.blocks import Block
from afml.ecg.timeline import STRIP_S
from afml.experiments.evaluate.predictions import Prediction
from afml.methods.contract import Method
from afml.scoring.decision import Decision
from afml.scoring.extraction import measure_quality
from afml.scoring.profile import build_profile, measure_traits

# Quality is not in the feature cache, so it is measured on a sample of the records and of their time.
_SAMPLED_STRIPS = 200
_SAMPLED_LONG = 30
_STRETCHES = 3
_STRETCH_S = 100


def describe_predictions(predictions: Sequence[Prediction], decision: Decision, method: Method) -> dict[str, Any]:
    """The profile that a model keeps as `training["profile"]`. Records without a signal are no part of it."""
    with_signal = [prediction for prediction in predictions if prediction.record.has_signal]
    strips = [prediction for prediction in with_signal if len(prediction.raw) <= STRIP_S]
    long = [prediction for prediction in with_signal if len(prediction.raw) > STRIP_S]
    recordings = []
    for kind, most in ((strips, _SAMPLED_STRIPS), (long, _SAMPLED_LONG)):
        sampled = set(np.random.default_rng(0).permutation(len(kind))[:most].tolist())
        for number, prediction in enumerate(kind):
            timeline = decision.apply(prediction.raw, prediction.usable)
            quality = _sample_quality(prediction, method) if number in sampled else None
            recordings.append(measure_traits(timeline, prediction.heart_rate, prediction.record.fs, quality))
    return build_profile(recordings)


def _sample_quality(prediction: Prediction, method: Method) -> float | None:
    recording = prediction.record.open(method.values["lead"])
    starts_s = np.unique(np.linspace(0, max(0, recording.n_seconds - _STRETCH_S), _STRETCHES).astype(int)).tolist()
    blocks = (Block(recording, start_s, min(start_s + _STRETCH_S, recording.n_seconds)) for start_s in starts_s)
    qualities = [quality for quality in map(measure_quality, blocks) if quality is not None]
    return float(np.mean(qualities)) if qualities else None
