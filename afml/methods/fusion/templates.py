"""What fusion's features are measured on: each beat's waves, a template from its neighbours, and the atrial signal.

Offsets are in samples from the beat, at 125 Hz: 8 ms each.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from afml.ecg.arrays import Floats, Ints, cut_around, dot_rows, running_mean, running_quantile, unit_rows
from afml.ecg.beats import BEAT_FS
from afml.ecg.blocks import Block
from afml.ecg.filters import apply_filter

BEFORE = 48  # 384 ms, which holds the P wave even in first-degree block
AFTER = 56  # 448 ms, to the end of the T wave
REACH = 5  # the beats on either side that make a template: a strip of 10 s has about that many
QRS_ONSET = -7


def span(first: int, stop: int, step: int = 1) -> slice:
    """The columns of a beat's waves between two offsets."""
    return slice(BEFORE + first, BEFORE + stop, step)


QRS = span(-10, 14)  # 192 ms, enough for a bundle branch block
P_WAVE = span(-36, -6)  # from 288 to 48 ms before the beat

_SMOOTHING = np.array([1, 4, 6, 4, 1], np.float32) / 16  # halves 23 Hz, and leaves P and f waves alone
_UNLIKE = 0.6  # a neighbour whose QRS correlates less is of another origin, and is left out of the template
_LIKE = 0.95  # from here it counts fully
_LEAST_WEIGHT = 0.3  # with less than this in all, a template fades to 0 and does not copy one poor neighbour
_FADE = 12  # the samples over which the subtracted T wave returns to the baseline


class Templates:
    """The beats of a block, of which there must be one. Every array but the signals has a row for each beat."""

    def __init__(self, block: Block) -> None:
        self.clean_mv = block.clean_mv
        self.smooth_mv = apply_filter(block.clean_mv, _SMOOTHING)
        self.beats: Ints = np.minimum(np.round(block.beats_s * BEAT_FS).astype(int), len(block.clean_mv) - 1)
        self.waves = cut_around(self.smooth_mv, self.beats, BEFORE, AFTER)

        qrs = cut_around(block.clean_mv, self.beats, BEFORE - QRS.start, QRS.stop - BEFORE)
        self.unit_qrs = unit_rows(qrs)
        self.height: Floats = np.ptp(np.asfortranarray(qrs), axis=1) + np.float32(1e-20)
        self.usual_height = running_quantile(self.height, REACH)[:, None]
        """The local height of the QRS, as a column: the unit of every amplitude."""

        self.likeness: Floats = np.matmul(_neighbours(self.unit_qrs), self.unit_qrs[:, :, None])[:, :, 0]
        """The correlation of the QRS with that of each neighbour; column `REACH` is the beat itself."""
        self.weights: Floats = np.square(np.clip((self.likeness - _UNLIKE) / (_LIKE - _UNLIKE), 0, 1))
        self.weights[:, REACH] = 0
        self.support = sum_rows(self.weights)
        """How many similar neighbours the template rests on."""
        self.template = self._average(self.waves)
        self.outline = level(self.template, P_WAVE) / self.usual_height
        """The template in units of the QRS."""
        skew = dot_rows(np.square(self.outline[:, QRS]), self.outline[:, QRS])
        self.polarity = np.where(running_mean(skew, REACH) < 0, np.float32(-1), np.float32(1))[:, None]
        """As a column, -1 where the QRS mainly points down."""

        self.atrial_mv = self._cancel_ventricles()
        self.atrial = level(cut_around(self.atrial_mv, self.beats, BEFORE, 0), P_WAVE) / self.usual_height
        """The atrial signal before the beat, in units of the QRS."""
        self.atrial_template = self._average(self.atrial)

    def _average(self, rows: Floats) -> Floats:
        """The mean of each beat's similar neighbours, without the beat itself."""
        return _sum_neighbours(rows, self.weights / np.maximum(self.support, _LEAST_WEIGHT)[:, None])

    def _cancel_ventricles(self) -> Floats:
        """The signal less each beat's QRS and T template. That leaves P or f waves, even where a T wave hid them."""
        offsets = np.arange(QRS_ONSET, AFTER)
        to_next_beat = np.diff(self.beats, append=len(self.smooth_mv) - QRS_ONSET)
        own = offsets < to_next_beat[:, None] + QRS_ONSET  # a beat's samples end where the next QRS begins
        counted = own.astype(np.float32)
        template = _sum_neighbours(self.waves[:, span(QRS_ONSET, AFTER)] * counted, self.weights)
        template /= np.maximum(_sum_neighbours(counted, self.weights), _LEAST_WEIGHT)

        # The template is measured from the level just before the QRS and fades back to it, so that no step is left.
        template -= template[:, :1].copy()
        template *= np.minimum((AFTER - offsets) / _FADE, 1).astype(np.float32)
        samples = self.beats[:, None] + offsets
        own &= samples >= 0
        remainder = self.smooth_mv.copy()
        remainder[samples[own]] -= template[own]
        return remainder


def sum_rows(rows: Floats) -> Floats:
    """The sum of each row; for short rows several times faster than `sum(axis=1)`."""
    return rows @ np.ones(rows.shape[1], rows.dtype)


def level(rows: Floats, baseline: slice = slice(None)) -> Floats:
    """Each row less its mean over some columns."""
    part = rows[:, baseline]
    return rows - (sum_rows(part) / part.shape[1])[:, None]


def correlate(a: Floats, b: Floats) -> Floats:
    """The correlation of each pair of rows; 0 where one is flat."""
    a = level(a)
    b = level(b)
    return dot_rows(a, b) / (np.sqrt(dot_rows(a, a) + 1e-30) * np.sqrt(dot_rows(b, b) + 1e-30))


def log_size(rows: Floats) -> Floats:
    """The logarithm of each row's root mean square, for rows in units of the QRS. It is 0 at 5% of the QRS."""
    return 0.5 * np.log(dot_rows(rows, rows) / rows.shape[1] + 1e-6) + 3


def _neighbours(rows: Floats) -> Floats:
    """For each row, the rows around it, zero past the ends: (row, neighbour, column)."""
    blank = np.zeros((REACH, rows.shape[1]), rows.dtype)
    return sliding_window_view(np.concatenate([blank, rows, blank]), 2 * REACH + 1, axis=0).transpose(0, 2, 1)


def _sum_neighbours(rows: Floats, weights: Floats) -> Floats:
    return np.matmul(weights[:, None], _neighbours(rows))[:, 0]
