"""The modified frequency slice wavelet transform."""

from functools import cache

import numpy as np
from scipy import fft

from afml.ecg.arrays import Floats, cut_around
from afml.ecg.blocks import Block

FS = 250
BEFORE_S, AFTER_S = 0.4, 0.6
SLICES = 90
IMAGE_SHAPE = (50, 45)
_AT_ONCE = 4  # beats whose slices stay in the processor's cache


def cut_beats(block: Block) -> tuple[Floats, Floats]:
    """The time of each of the block's beats in the recording, and the second of signal around it."""
    beats_s = block.beats_s[block.owns(block.beats_s)]
    windows = cut_around(
        block.signal_at(FS), np.round(beats_s * FS).astype(int), round(BEFORE_S * FS), round(AFTER_S * FS)
    )
    return beats_s + block.origin_s, windows


def transform_beats(windows: Floats) -> Floats:
    """For each window, the magnitude at 250 times and 0 to 89 Hz, averaged 5×2 and scaled to a peak of 1."""
    spectra = fft.fft(windows - windows.mean(axis=1, keepdims=True, dtype=np.float64))
    magnitude = np.abs(spectra)
    strongest = magnitude[:, : FS // 2 + 1].argmax(axis=1)
    slope = np.sign(np.roll(magnitude, -1, axis=1) - magnitude).astype(int)
    widths = np.maximum(strongest[:, None] + slope, 1)
    spectra = (spectra / (magnitude.max(axis=1, keepdims=True) + 1e-30)).astype(np.complex64)

    images = np.empty((len(windows), *IMAGE_SHAPE), np.float32)
    for start in range(0, len(windows), _AT_ONCE):
        some = slice(start, start + _AT_ONCE)
        slices = _slice_functions()[widths[some], np.arange(FS)] * spectra[some, :, None]
        rows = np.abs(fft.ifft(slices, axis=1, overwrite_x=True)).reshape(-1, IMAGE_SHAPE[0], 5, SLICES).sum(axis=2)
        images[some] = rows[..., ::2] + rows[..., 1::2]
    return images / (images.max(axis=(1, 2), keepdims=True) + 1e-30)


@cache
def _slice_functions() -> Floats:
    """The Gaussian's value by width, FFT bin and observed frequency. Its far tails are 0, as tiny numbers are slow."""
    distance = (fft.fftfreq(FS, 1 / FS)[:, None] - np.arange(SLICES)).astype(np.float32)
    exponent = 0.5 * np.square(distance / np.maximum(np.arange(FS // 2 + 2, dtype=np.float32), 1)[:, None, None])
    return np.exp(-np.minimum(exponent, 20)) * (exponent < 20)
