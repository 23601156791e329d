"""`afml.read` and `afml.score`."""

import os
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from afml.ecg.leads import best_lead
from afml.ecg.recording import Recording
from afml.ecg.result import Result
from afml.errors import RecordingError
from afml.experiments.registry.resolve import resolve_model
from afml.readers import read_recording
from afml.readers.numpy_array import read_array
from afml.scoring.decision import MIN_EPISODE_S
from afml.scoring.detector import Detector
from afml.scoring.result import score_recording

_last_detector: dict[str, Detector] = {}


def read(path: str | os.PathLike[str], fs: float | None = None, lead: str | None = None) -> Recording:
    """Open a file's best ECG lead, or the one called `lead`. `fs`, in Hz, is for a file that does not state its rate.

    Raises `AfmlError`, with the cause, if the file cannot be read as ECG.
    """
    try:
        return read_recording(Path(path), fs, lead)
    except (RecordingError, OSError) as error:
        raise RecordingError(f"{path}: {error}") from error


def score(
    source: str | os.PathLike[str] | Recording | ArrayLike,
    fs: float | None = None,
    *,
    lead: str | None = None,
    model: str | os.PathLike[str] | None = None,
    min_episode_s: float = MIN_EPISODE_S,
) -> Result:
    """Score a file, a `Recording`, or an array of one or more leads sampled at `fs` Hz, as `afml score` does.

    `model` is as for `--model`: by default the registry's champion or, if there is none, the bundled model.
    """
    if isinstance(source, Recording):
        recording = source
    elif isinstance(source, str | os.PathLike):
        recording = read(source, fs, lead)
    else:
        try:
            array = (
                np.ma.filled(source.astype(float), np.nan)
                if isinstance(source, np.ma.MaskedArray)
                else np.asarray(source)
            )
        except ValueError:
            raise RecordingError("the leads of the signal differ in length") from None
        recording = best_lead(read_array(array, fs, lead))
    resolved = resolve_model(None if model is None else os.fspath(model))
    if (detector := _last_detector.get(resolved.digest)) is None:
        _last_detector.clear()
        detector = _last_detector[resolved.digest] = resolved.load_detector()
    return score_recording(detector, recording, resolved.label, min_episode_s)
