"""The specific-scale stationary wavelet transform."""

from functools import cache

import numpy as np
import pywt
from scipy import fft

from afml.ecg.arrays import Floats

FS = 250
WINDOW_S = 5
PADDED = 1280
SCALES = 7
_AT_ONCE = 16  # windows whose spectra stay in the processor's cache


def transform_windows(windows: Floats) -> Floats:
    """The db5 details D2 to D8 of each window, after scaling it to [-1, 1] and padding it with zeros: (n, 7, 1280)."""
    high = windows.max(axis=1, keepdims=True)
    low = windows.min(axis=1, keepdims=True)
    scaled = (2 * windows - (high + low)) / np.maximum(high - low, 1e-30)
    spectra = fft.rfft(scaled.astype(np.float32), PADDED)
    details = np.empty((len(windows), SCALES, PADDED), np.float32)
    for start in range(0, len(windows), _AT_ONCE):
        details[start : start + _AT_ONCE] = fft.irfft(
            spectra[start : start + _AT_ONCE, None] * _frequency_responses(), PADDED
        )
    return details


@cache
def _frequency_responses() -> Floats:
    """Each level of the transform is a circular convolution, so its response to an impulse describes it in full."""
    impulse = np.zeros(PADDED)
    impulse[0] = 1
    coarsest_first = [detail for _, detail in pywt.swt(impulse, "db5", level=8)]
    return fft.rfft(coarsest_first[::-1][1:]).astype(np.complex64)
