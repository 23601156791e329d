"""The averaged beat. What keeps time with the QRS stays, as a P wave does; the waves of AF and noise cancel out."""

from dataclasses import dataclass

import numpy as np

from afml.ecg.arrays import Floats, Ints, cut_around, unit_rows

BEFORE_S = 0.4
AFTER_S = 0.5
_QRS_HALF_S = 0.08
_MOST_SHIFT_S = 0.04  # the detector marks the middle of the QRS's energy, which wanders a little
_LEAST_LIKENESS = 0.8
_FEWEST_BEATS = 3
_CLEAR_INTERVAL_S = 0.65  # after a shorter one, the T wave before lies where a P wave would, and passes for one
_FEWEST_CLEAR_BEATS = 5
_MOST_BEATS = 300


@dataclass(frozen=True)
class AveragedBeat:
    """The median and the quartiles of `count` beats of the commonest shape, from `BEFORE_S` before the QRS.

    It `is_crowded` if most of them follow so closely on the beat before that its T wave shows.
    """

    median_mv: Floats
    low_mv: Floats
    high_mv: Floats
    count: int
    is_crowded: bool


def average_beats(signal_mv: Floats, fs: float, beats_s: Floats) -> AveragedBeat | None:
    """Average the beats that are whole and alike; None if there are too few. Times count from the first sample."""
    before = round(BEFORE_S * fs)
    after = round(AFTER_S * fs)
    shift = round(_MOST_SHIFT_S * fs)
    is_clear = np.diff(beats_s, prepend=beats_s[:1]) >= _CLEAR_INTERVAL_S
    is_crowded = bool(is_clear.sum() < min(_FEWEST_CLEAR_BEATS, len(beats_s) / 2))
    chosen_s = beats_s[is_clear] if is_clear.sum() >= _FEWEST_CLEAR_BEATS else beats_s
    centres = np.round(chosen_s[:_MOST_BEATS] * fs).astype(int)
    centres = centres[(centres >= before + shift) & (centres <= len(signal_mv) - after - shift)]
    if len(centres) < _FEWEST_BEATS:
        return None
    centres = centres[np.isfinite(cut_around(signal_mv, centres, before + shift, after + shift)).all(axis=1)]
    if len(centres) < _FEWEST_BEATS:
        return None

    centres, likeness = _align(signal_mv, centres, round(_QRS_HALF_S * fs), shift)
    beats = cut_around(signal_mv, centres[likeness >= _LEAST_LIKENESS], before, after)
    if len(beats) < _FEWEST_BEATS:
        return None
    levelled = beats - np.median(beats, axis=1, keepdims=True)
    low, median, high = np.percentile(levelled, (25, 50, 75), axis=0)
    return AveragedBeat(median, low, high, len(beats), is_crowded)


def _align(signal_mv: Floats, centres: Ints, half: int, most_shift: int) -> tuple[Ints, Floats]:
    """Move each beat to where it best matches the most typical one; also return that correlation."""
    shapes = unit_rows(cut_around(signal_mv, centres, half, half))
    alike = shapes @ shapes.T >= _LEAST_LIKENESS
    typical = shapes[alike.sum(axis=1).argmax()]
    shifts = np.arange(-most_shift, most_shift + 1)
    matches = np.array([unit_rows(cut_around(signal_mv, centres + shift, half, half)) @ typical for shift in shifts])
    return centres + shifts[matches.argmax(axis=0)], matches.max(axis=0)
