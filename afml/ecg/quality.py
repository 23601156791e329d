"""Which seconds of a signal can be read at all. No model is involved, so this holds for every method."""

import numpy as np

from afml.ecg.arrays import (
    Bools,
    Floats,
    correlate_neighbours,
    cut_around,
    find_nearest,
    running_mean,
    running_quantile,
    unit_rows,
)
from afml.ecg.beats import BEAT_FS, Detection

_MOST_MISSING = 0.05
_MOST_CLIPPED = 0.2
_LEAST_LIKENESS = 0.72
_LEAST_PROMINENCE = 2.2
_LONGEST_PAUSE_S = 2.5


def find_intact_seconds(signal_mv: Floats, missing: Bools | None, fs: float, n_seconds: int) -> Bools:
    """The seconds without a gap, a flat line or clipping. `signal_mv` has its missing samples filled."""
    edges = np.minimum(np.round(np.arange(n_seconds) * fs).astype(int), len(signal_mv) - 1)
    counts = np.diff(edges, append=len(signal_mv))
    high, low = np.maximum.reduceat(signal_mv, edges), np.minimum.reduceat(signal_mv, edges)
    intact = high > low
    for extreme, quantile in ((high, 1), (low, 0)):
        # A rail is the extreme of the surrounding seconds too, unlike the baseline between two slow beats.
        at_rail = np.add.reduceat(signal_mv == extreme.repeat(counts), edges, dtype=np.int32)
        intact &= (at_rail <= _MOST_CLIPPED * counts) | (extreme != running_quantile(extreme, 3, quantile))
    if missing is not None:
        intact &= np.add.reduceat(missing, edges, dtype=np.int32) <= _MOST_MISSING * counts
    return intact


def measure_likeness(clean_mv: Floats, beats_s: Floats) -> Floats:
    """How well each QRS correlates with the most similar of its six neighbours, which allows for bigeminy."""
    shapes = cut_around(clean_mv, np.round(beats_s * BEAT_FS).astype(int), 20, 24)
    return correlate_neighbours(unit_rows(shapes), 3).max(axis=1)


def find_beating_seconds(beats_s: Floats, n_seconds: int) -> Bools:
    """The seconds that have a beat near them."""
    if len(beats_s) < 2:
        return np.zeros(n_seconds, bool)
    centres_s = np.arange(n_seconds) + 0.5
    return np.abs(beats_s[find_nearest(beats_s, centres_s)] - centres_s) <= _LONGEST_PAUSE_S


def find_clean_seconds(detection: Detection, likeness: Floats, n_seconds: int) -> Bools:
    """The seconds whose beats resemble each other and stand out from the background, as those of noise do not."""
    beating = find_beating_seconds(detection.times_s, n_seconds)
    if not beating.any():
        return beating
    prominence = running_mean(np.log(detection.height / detection.floor), 6)
    clean = (running_mean(likeness, 6) >= _LEAST_LIKENESS) & (prominence >= np.log(_LEAST_PROMINENCE))
    return beating & clean[find_nearest(detection.times_s, np.arange(n_seconds) + 0.5)]
