"""Noticing that a signal is no ECG, or is being read at the wrong sampling rate."""

import numpy as np

from afml.ecg.analysis import analyse_signal
from afml.ecg.arrays import Floats, median
from afml.ecg.beats import BEAT_FS, measure_sharpness
from afml.ecg.recording import Recording

_SAMPLE_S = 30
_LEAST_BEATS = 5
_ORDINARY_RATES = (50, 110)  # beats a minute; between them, the signal is not looked at again
_POSSIBLE_RATES = (30, 210)
# Read at half its rate, a heart is both slow and wide; at twice its rate, both fast and narrow. Few hearts are either.
_WIDE, _NARROW = 0.58, 1.38  # as `measure_sharpness` gives them


def check_rate(recording: Recording, heart_rate: Floats) -> list[str]:
    """Warnings from the heart rate and the width of the QRS. `heart_rate` is by second, and NaN in unusable time."""
    known = heart_rate[np.isfinite(heart_rate)]
    mostly_usable = len(known) > len(heart_rate) / 3
    if recording.reader is None or (mostly_usable and _ORDINARY_RATES[0] <= median(known) <= _ORDINARY_RATES[1]):
        return []

    sample = _cut_sample(recording, heart_rate)
    analysis = analyse_signal(sample.signal_mv, sample.fs, sample.n_seconds)
    beats_s = analysis.detection.times_s
    if len(beats_s) < _LEAST_BEATS or analysis.rhythmic.mean() < 0.5:
        return []
    rate = median(known) if mostly_usable else 60 / median(np.diff(beats_s))
    sharpness = median(measure_sharpness(analysis.at_beat_fs, np.round(beats_s * BEAT_FS).astype(int))[1])
    doubt = f"the sampling rate of {recording.fs:.5g} Hz may be"
    if rate < _POSSIBLE_RATES[0] or (rate < _ORDINARY_RATES[0] and sharpness < _WIDE):
        return [f"{doubt} too low: it gives {rate:.0f} beats a minute{', all wide' if sharpness < _WIDE else ''}"]
    if rate > _POSSIBLE_RATES[1] or (rate > _ORDINARY_RATES[1] and sharpness > _NARROW):
        return [f"{doubt} too high: it gives {rate:.0f} beats a minute{', all narrow' if sharpness > _NARROW else ''}"]
    if not mostly_usable and analysis.usable.sum() < analysis.rhythmic.sum() / 2:
        return [f"the beats do not have the shape of ECG: this may be a pulse wave or another signal, or {doubt} wrong"]
    return []


def _cut_sample(recording: Recording, heart_rate: Floats) -> Recording:
    """Half a minute from the middle of the usable time or, if there is none, of the recording."""
    usable_s = np.flatnonzero(np.isfinite(heart_rate))
    middle_s = usable_s[len(usable_s) // 2] if len(usable_s) else recording.duration_s / 2
    start_s = max(0.0, min(float(middle_s) - _SAMPLE_S / 2, recording.duration_s - _SAMPLE_S))
    return recording.crop(start_s, start_s + _SAMPLE_S)
