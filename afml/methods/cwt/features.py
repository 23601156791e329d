"""The continuous wavelet transform's magnitude."""

from functools import cache

import numpy as np
import pywt
from scipy import fft, signal

from afml.ecg.arrays import Floats

FS = 125
WINDOW_S = 10
WAVELETS = {"mexh": "mexh", "morl": "morl", "cmor": "cmor1.5-1.0"}
_LENGTH = FS * WINDOW_S
_HIGH_PASS = signal.butter(2, 0.5, "highpass", fs=FS, output="sos")
_AT_ONCE = 4  # windows whose spectra stay in the processor's cache


def filter_windows(windows: Floats) -> Floats:
    """Remove each window's baseline with a second-order high-pass at 0.5 Hz, run in both directions."""
    return signal.sosfiltfilt(_HIGH_PASS, windows, axis=1).astype(np.float32) if len(windows) else windows


def list_scales(wavelet: str, count: int) -> Floats:
    """The scales of `count` evenly spaced frequencies from fs / (2 * count) to fs / 2."""
    return pywt.central_frequency(WAVELETS[wavelet]) * 2 * count / np.arange(1, count + 1)


def transform_windows(windows: Floats, wavelet: str, scales: int, time_pool: int = 1) -> Floats:
    """The magnitude of `pywt.cwt`, averaged over `time_pool` samples and scaled to a peak of 1: (n, scales, time)."""
    forward, inverse = (fft.fft, fft.ifft) if wavelet == "cmor" else (fft.rfft, fft.irfft)
    images = np.empty((len(windows), scales, _LENGTH // time_pool), np.float32)
    pool = np.full(time_pool, 1 / time_pool, np.float32)
    groups = [
        (rows, size, responses, forward(windows.astype(np.float32), size))
        for rows, size, responses in _frequency_responses(wavelet, scales)
    ]
    for start in range(0, len(windows), _AT_ONCE):
        some = images[start : start + _AT_ONCE]
        for rows, size, responses, spectra in groups:
            magnitude = np.abs(
                inverse(spectra[start : start + _AT_ONCE, None] * responses, size, overwrite_x=True)[..., :_LENGTH]
            )
            some[:, rows] = (
                magnitude
                if time_pool == 1
                else (magnitude.reshape(-1, time_pool) @ pool).reshape(*magnitude.shape[:2], -1)
            )
        some /= some.max(axis=(1, 2), keepdims=True) + 1e-30
    return images


@cache
def _frequency_responses(wavelet: str, scales: int) -> list[tuple[slice, int, Floats]]:
    """Each scale is a convolution, taken from `pywt`'s response to an impulse. Short kernels get a shorter FFT."""
    impulse = np.zeros(2 * _LENGTH - 1)
    impulse[_LENGTH - 1] = 1
    kernels, _ = pywt.cwt(impulse, list_scales(wavelet, scales), WAVELETS[wavelet])
    lags = np.arange(1 - _LENGTH, _LENGTH)
    groups = []
    for rows in (slice(0, scales // 4), slice(scales // 4, scales)):
        reach = np.abs(lags[np.abs(kernels[rows]).max(axis=0) > 1e-9]).max()
        size = fft.next_fast_len(int(_LENGTH + reach), real=True)
        wrapped = np.zeros((len(kernels[rows]), size), kernels.dtype)
        near = np.abs(lags) <= reach
        wrapped[:, lags[near] % size] = kernels[rows][:, near]
        groups.append((rows, size, (fft.fft if wavelet == "cmor" else fft.rfft)(wrapped).astype(np.complex64)))
    return groups
