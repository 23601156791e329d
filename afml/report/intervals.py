"""Charts for a recording that holds beat intervals and no ECG."""

import numpy as np

from afml.ecg.arrays import Bools, Floats
from afml.report.svg import draw_dots, draw_line

TACHOGRAM_S = 120
LONGEST_INTERVAL_S = 2.0  # the end of the axes; a longer interval is drawn there
POINCARE_SIZE = 240
_GAP_S = 4.0  # a longer time between two beats is a gap in the recording, not an interval


def draw_tachogram(beats_s: Floats, start_s: float, length_s: float, width: int, height: int) -> tuple[str, str]:
    """Each interval of a stretch at the time of the beat that ends it: a line through them, and their dots."""
    first, last = np.searchsorted(beats_s, (start_s, start_s + length_s))
    shown_s = beats_s[max(0, first - 1) : last]
    x = width * (shown_s[1:] - start_s) / length_s
    y = height * (1 - _scale_intervals(shown_s))
    known = np.isfinite(y)
    return draw_line(x, y), draw_dots(x[known], y[known])


def draw_poincare(beats_s: Floats, in_af: Bools) -> tuple[str, str]:
    """Each interval against the one before it: the dots outside episodes, and those in seconds that are `in_af`."""
    scaled = POINCARE_SIZE * _scale_intervals(beats_s)
    x = scaled[:-1]
    y = POINCARE_SIZE - scaled[1:]
    known = np.isfinite(x + y)
    inside = in_af[np.clip(beats_s[1:-1].astype(int), 0, len(in_af) - 1)]
    return draw_dots(x[known & ~inside], y[known & ~inside]), draw_dots(x[known & inside], y[known & inside])


def _scale_intervals(beats_s: Floats) -> Floats:
    """The intervals as shares of the axis; NaN for a gap."""
    intervals_s = np.diff(beats_s)
    return np.where(intervals_s > _GAP_S, np.nan, np.minimum(intervals_s / LONGEST_INTERVAL_S, 1))
