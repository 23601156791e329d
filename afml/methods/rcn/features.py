"""QRS cancellation, each beat's atrial stretch, and the eigenvalues of its recurrence matrix."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from afml.ecg.arrays import Floats, Ints, cut_around, running_quantile, unit_rows
from afml.ecg.blocks import Block

FS = 250
SEGMENT = 128
_BAND_PASS = signal.butter(7, (0.5, 49), "bandpass", fs=FS, output="sos")
_HALF_QRS, _SEARCH = 20, 6  # samples
_SHORTEST, _LONGEST = 8, 3 * FS
_AT_ONCE = 16
_T_END_S = 0.37  # from R to the end of T at 60 beats a minute; it grows with the cube root of the interval (Fridericia)
_KEPT = 25  # samples before the next QRS that are kept even where T reaches into them


def cut_atrial_segments(block: Block, after_t: bool = False) -> tuple[Floats, Floats, Floats]:
    """For each beat of the block: its interval in the recording, and 128 samples up to its QRS.

    They begin at the end of the QRS before or, with `after_t`, at the end of that beat's T wave.
    """
    raw = block.signal_at(FS)
    beats = np.round(block.beats_s * FS).astype(int)
    if len(beats) < 2 or len(raw) < FS:
        return np.empty(0), np.empty(0), np.empty((0, SEGMENT), np.float32)
    atrial, onsets, offsets, height = cancel_qrs(
        signal.sosfiltfilt(_BAND_PASS, raw, padlen=min(len(raw) - 1, 4 * FS)), beats
    )
    starts = np.maximum(offsets[:-1], 0)
    stops = np.minimum(onsets[1:], len(atrial))
    if after_t:
        usual_interval_s = running_quantile(np.diff(block.beats_s), 4)
        t_ends = beats[:-1] + np.round(FS * _T_END_S * np.cbrt(usual_interval_s)).astype(int)
        starts = np.maximum(starts, np.minimum(t_ends, stops - _KEPT))
    chosen = np.flatnonzero(
        block.owns(block.beats_s[1:]) & (stops - starts >= _SHORTEST) & (stops - starts <= _LONGEST)
    )
    lengths = (stops - starts)[chosen]
    segments = np.empty((len(chosen), SEGMENT))
    for length in np.unique(lengths):
        same = lengths == length
        segments[same] = signal.resample(sliding_window_view(atrial, length)[starts[chosen[same]]], SEGMENT, axis=1)
    segments /= running_quantile(height, 4)[chosen + 1, None] + 1e-30
    return (
        block.beats_s[chosen] + block.origin_s,
        block.beats_s[chosen + 1] + block.origin_s,
        segments.astype(np.float32),
    )


def cancel_qrs(ecg: Floats, beats: Ints) -> tuple[Floats, Ints, Ints, Floats]:
    """Subtract from each beat the template, position and height that fit best.

    Returns what remains, and each QRS's onset and offset (in samples) and height.
    """
    templates, half_widths = _qrs_templates()
    around = cut_around(ecg, beats, _HALF_QRS + _SEARCH, _HALF_QRS + _SEARCH + 1)
    matches = (sliding_window_view(around, 2 * _HALF_QRS + 1, axis=1) @ unit_rows(templates).T).reshape(len(beats), -1)
    best = np.abs(matches).argmax(axis=1)
    shift, template = np.divmod(best, len(templates))
    gain = (
        matches[np.arange(len(beats)), best]
        / np.linalg.norm(templates - templates.mean(axis=1, keepdims=True), axis=1)[template]
    )
    centres = beats + shift - _SEARCH
    samples = centres[:, None] + np.arange(-_HALF_QRS, _HALF_QRS + 1)
    inside = (samples >= 0) & (samples < len(ecg))
    ventricular = np.bincount(samples[inside], (gain[:, None] * templates[template])[inside], len(ecg))
    return ecg - ventricular, centres - half_widths[template], centres + half_widths[template], np.ptp(around, axis=1)


def recurrence_eigenvalues(segments: Floats, delay: int, dimension: int) -> Floats:
    """The ascending eigenvalues of the distances between each segment's delay vectors."""
    size = SEGMENT - (dimension - 1) * delay
    vectors = sliding_window_view(segments.astype(np.float64), (dimension - 1) * delay + 1, axis=1)[..., ::delay]
    eigenvalues = np.empty((len(segments), size), np.float32)
    for start in range(0, len(segments), _AT_ONCE):
        some = np.ascontiguousarray(vectors[start : start + _AT_ONCE])
        distances = some @ (-2 * some).transpose(0, 2, 1)
        norms = np.einsum("nii->ni", distances) / -2
        distances += norms[:, :, None]
        distances += norms[:, None, :]
        eigenvalues[start : start + _AT_ONCE] = np.linalg.eigvalsh(
            np.sqrt(np.abs(distances, out=distances), out=distances)
        )
    return eigenvalues


@cache
def _qrs_templates() -> tuple[Floats, Ints]:
    """R waves of five widths with Q and S waves of several depths, and the half width of each complex."""
    t = np.arange(-_HALF_QRS, _HALF_QRS + 1)

    def bump(centre: float, width: float) -> Floats:
        return np.exp(-0.5 * ((t - centre) / width) ** 2)

    shapes = [
        (width, q, s) for width in (2.0, 2.6, 3.4, 4.4, 5.5) for q in (0, 0.15, 0.4, 1) for s in (0, 0.15, 0.4, 0.7, 1)
    ]
    templates = np.array([bump(0, w) - q * bump(-2.2 * w, 0.9 * w) - s * bump(2.2 * w, w) for w, q, s in shapes])
    return templates, np.array([min(_HALF_QRS, round(6 + 3 * width)) for width, _, _ in shapes])
