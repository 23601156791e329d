"""The small bundled model that scores files of beat intervals in the place of one that needs a signal."""

from dataclasses import replace
from functools import cache

from afml.ecg.recording import Recording
from afml.methods.contract import Method
from afml.scoring.detector import Detector
from afml.scoring.model import BUNDLED, Model, open_model
from afml.scoring.sensitivity import aim_at

COMPANION = BUNDLED / "intervals"


def has_companion(model_name: str | None) -> bool:
    """Whether `--model` leaves the choice to afml. A model that the user named is never swapped for another."""
    return model_name in (None, "bundled")


def needs_companion(method: Method, recording: Recording) -> bool:
    """Whether the recording has only beats, and the method cannot do with those."""
    return recording.reader is None and method.needs_signal


@cache
def open_companion() -> Model:
    """The companion, under the label that outputs give it."""
    model = open_model(COMPANION)
    return replace(model, label=f"bundled {model.label}")


def load_companion(sensitivity: float | None) -> Detector:
    """The companion's detector, with its own thresholds for a wanted sensitivity."""
    return replace(_load_detector(), decision=aim_at(open_companion(), sensitivity).decision)


@cache
def _load_detector() -> Detector:
    return open_companion().load_detector(1)
