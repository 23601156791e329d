"""What each beat shows beside its interval: its shape among its neighbours, its atrial activity, and its noise.

Amplitudes are relative to the local QRS and signed by its main deflection, so gain and polarity cancel out.
Offsets are in samples at 125 Hz from the beat.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from afml.ecg.arrays import (
    Floats,
    Ints,
    correlate_neighbours,
    cut_around,
    dot_rows,
    running_mean,
    running_quantile,
    unit_rows,
)
from afml.ecg.beats import BEAT_FS
from afml.ecg.blocks import Block
from afml.ecg.filters import apply_filter
from afml.methods.rr import features as intervals

_BEFORE, _AFTER = 48, 56
_QRS = slice(_BEFORE - 10, _BEFORE + 14)
_VENTRICULAR_FROM = -7
_P_WAVE = slice(_BEFORE - 36, _BEFORE - 6)
_NEAR_P_WAVE = slice(_BEFORE - 25, _BEFORE - 6)
_ATRIAL_VIEW = slice(_BEFORE - 44, _BEFORE - 4, 2)
_TEMPLATE_VIEW = slice(_BEFORE - 44, _BEFORE + 40, 2)
_REACH = 5  # beats on either side that make a template
_F_WAVE_LAGS = (4, 8, 12, 16, 21, 27)
_SMOOTHING = np.array([1, 4, 6, 4, 1], np.float32) / 16

RHYTHM = slice(1, intervals.N_FEATURES)
SHAPE = slice(RHYTHM.stop, RHYTHM.stop + 13)
ATRIAL = slice(SHAPE.stop, SHAPE.stop + 19)
WAVES = slice(ATRIAL.stop, ATRIAL.stop + 82)
N_FEATURES = WAVES.stop


def describe_beats(block: Block) -> Floats:
    """One row for each of the block's beats, margins included."""
    beats = np.minimum(np.round(block.beats_s * BEAT_FS).astype(int), len(block.clean_mv) - 1)
    if not len(beats):
        return np.empty((0, N_FEATURES), np.float32)
    smooth = apply_filter(block.clean_mv, _SMOOTHING)
    waves = cut_around(smooth, beats, _BEFORE, _AFTER)
    qrs = cut_around(block.clean_mv, beats, _BEFORE - _QRS.start, _QRS.stop - _BEFORE)
    height = np.ptp(qrs, axis=1) + np.float32(1e-20)
    usual_height = running_quantile(height, _REACH)

    unit_qrs = unit_rows(qrs)
    likeness = np.matmul(_neighbours(unit_qrs), unit_qrs[:, :, None])[:, :, 0]
    weights = np.square(np.clip((likeness - 0.6) / 0.35, 0, 1))
    weights[:, _REACH] = 0
    template = _average(waves, weights)

    atrial_signal = _cancel_ventricles(smooth, beats, waves, weights)
    atrial = cut_around(atrial_signal, beats, _BEFORE, 0) / usual_height[:, None]
    atrial -= atrial[:, _P_WAVE].mean(axis=1, keepdims=True)
    atrial_template = _average(atrial, weights)
    atrial_size = np.sqrt(running_mean(np.square(atrial[:, _P_WAVE]).mean(axis=1), _REACH)) + 1e-3

    outline = (template - template[:, _P_WAVE].mean(axis=1, keepdims=True)) / usual_height[:, None]
    sign = np.where(running_mean((outline[:, _QRS] ** 2 * outline[:, _QRS]).sum(axis=1), _REACH) < 0, -1, 1).astype(
        np.float32
    )
    hiss = cut_around(block.clean_mv - smooth, beats, 40, 0)[:, :30] / usual_height[:, None]
    shape = [
        *_unlikeness(likeness[:, _REACH - 2 : _REACH + 3][:, [0, 1, 3, 4]]).T,
        _unlikeness(np.delete(likeness, _REACH, axis=1).max(axis=1)),
        _unlikeness(_correlate(waves, template)),
        weights.sum(axis=1) / _REACH - 1,
        np.arcsinh(8 * np.log(height / usual_height)),
        *_describe_width(unit_qrs),
        _log_size(hiss) + 1.5,
        _log_size((waves - template) / usual_height[:, None]),
        _log_size(cut_around(block.clean_mv, beats, 0, 80)[:, 20:] / usual_height[:, None]),
    ]
    views = [
        np.arcsinh(10 * outline[:, _TEMPLATE_VIEW]) * 0.8,
        np.arcsinh(atrial[:, _ATRIAL_VIEW] / atrial_size[:, None]),
        np.arcsinh(atrial_template[:, _ATRIAL_VIEW] / atrial_size[:, None]),
    ]
    columns = [
        intervals.describe_intervals(block.beats_s),
        np.array(shape).T,
        np.array(_describe_atria(atrial, atrial_template, waves, template)).T,
        *(view * sign[:, None] for view in views),
    ]
    return np.clip(np.concatenate(columns, axis=1, dtype=np.float32), -5, 5)


def _neighbours(rows: Floats) -> Floats:
    """For each row, the rows around it, zero past the ends: (row, neighbour, column)."""
    blank = np.zeros((_REACH, rows.shape[1]), rows.dtype)
    return sliding_window_view(np.concatenate([blank, rows, blank]), 2 * _REACH + 1, axis=0).transpose(0, 2, 1)


def _sum(rows: Floats, weights: Floats) -> Floats:
    return np.matmul(weights[:, None], _neighbours(rows))[:, 0]


def _average(rows: Floats, weights: Floats) -> Floats:
    """The mean of each beat's similar neighbours, without itself; it fades to 0 for a beat that has none."""
    return _sum(rows, weights) / np.maximum(weights.sum(axis=1, keepdims=True), 0.3)


def _cancel_ventricles(signal: Floats, beats: Ints, waves: Floats, weights: Floats) -> Floats:
    """Subtract each beat's QRS and T template, which leaves P waves or f waves even where a T wave covered them."""
    offsets = np.arange(_VENTRICULAR_FROM, _AFTER)
    own = offsets < np.diff(beats, append=len(signal) - _VENTRICULAR_FROM)[:, None] + _VENTRICULAR_FROM
    counted = own.astype(np.float32)
    template = _sum(waves[:, _BEFORE + _VENTRICULAR_FROM :] * counted, weights) / np.maximum(
        _sum(counted, weights), 0.3
    )
    # The template is measured from the level just before the QRS and fades back to it, so that no step is left.
    template -= template[:, :1]
    template *= np.minimum((_AFTER - offsets) / 12, 1).astype(np.float32)
    samples = beats[:, None] + offsets
    own &= samples >= 0
    remainder = signal.copy()
    remainder[samples[own]] -= template[own]
    return remainder


def _describe_atria(atrial: Floats, atrial_template: Floats, waves: Floats, template: Floats) -> list[Floats]:
    """Whether the same wave comes before every beat, as a P wave does, and how what is left oscillates."""
    own, shared = _detrend(atrial[:, _P_WAVE]), _detrend(atrial_template[:, _P_WAVE])
    rest = atrial - atrial_template
    rest -= rest.mean(axis=1, keepdims=True)
    power = dot_rows(rest, rest) + 1e-12
    slopes = [np.diff(rows[:, _NEAR_P_WAVE]) for rows in (atrial, atrial_template)]
    agreement = [
        *correlate_neighbours(unit_rows(own), 3).T,
        _correlate(own, shared),
        _correlate(*slopes),
        _correlate(_detrend(waves[:, _P_WAVE]), _detrend(template[:, _P_WAVE])),
    ]
    return [
        *np.arctanh(0.97 * np.array(agreement)),
        _log_size(own) + 0.5,
        _log_size(shared) + 0.5,
        _log_size(own - shared) + 0.5,
        _log_size(slopes[1]) + 1.5,
        *(3 * dot_rows(rest[:, lag:], rest[:, :-lag]) / power for lag in _F_WAVE_LAGS),
    ]


def _describe_width(unit_qrs: Floats) -> list[Floats]:
    """How slow the QRS is, by itself and against its neighbours: ventricular beats are wide."""
    slopes = np.diff(unit_qrs)
    slowness = -0.5 * np.log(dot_rows(slopes, slopes) + 1e-3)
    return [2.5 * slowness - 1, np.arcsinh(10 * (slowness - running_quantile(slowness, _REACH)))]


def _detrend(rows: Floats) -> Floats:
    ramp = unit_rows(np.arange(rows.shape[1], dtype=np.float32)[None])
    return rows - rows.mean(axis=1, keepdims=True) - dot_rows(rows, ramp)[:, None] * ramp


def _correlate(a: Floats, b: Floats) -> Floats:
    return dot_rows(unit_rows(a), unit_rows(b))


def _unlikeness(correlation: Floats) -> Floats:
    return 0.7 * np.log(1.005 - correlation) + 2


def _log_size(rows: Floats) -> Floats:
    return 0.5 * np.log(dot_rows(rows, rows) / rows.shape[1] + 1e-6) + 3
