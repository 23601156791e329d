"""Slow, literal renderings of the papers' transforms, for one window or beat at a time."""

import numpy as np
import pywt


def swt(window):
    scaled = 2 * (window - window.min()) / (window.max() - window.min()) - 1
    levels = pywt.swt(np.pad(scaled.astype(float), (0, 1280 - len(window))), "db5", level=8)
    details = {8 - index: detail for index, (_, detail) in enumerate(levels)}
    return np.array([details[level] for level in range(2, 9)])


def cwt(window, wavelet, scales, fs=125):
    name = "cmor1.5-1.0" if wavelet == "cmor" else wavelet
    frequencies = np.linspace(fs / (2 * scales), fs / 2, scales)
    magnitude = np.abs(pywt.cwt(window.astype(float), pywt.central_frequency(name) * fs / frequencies, name)[0])
    return magnitude / magnitude.max()


def mfswt(beat):
    """Equations 1 to 3, with the sign outside the magnitude's slope and the exponent that keeps time forward."""
    size = len(beat)
    spectrum = np.fft.fft(beat.astype(float) - beat.astype(float).mean())
    bins = np.fft.fftfreq(size, 1 / size)
    magnitude = np.abs(spectrum)
    q = np.maximum(magnitude[: size // 2 + 1].argmax() + np.sign(np.roll(magnitude, -1) - magnitude), 1)
    oscillations = np.exp(2j * np.pi * np.outer(np.arange(size), bins) / size)
    image = np.empty((size, 90))
    for omega in range(90):
        image[:, omega] = np.abs(oscillations @ (spectrum * np.exp(-(((bins - omega) / q) ** 2) / 2)))
    reduced = image.reshape(50, 5, 45, 2).mean(axis=(1, 3))
    return reduced / reduced.max()


def recurrence(segment, delay=4, dimension=10):
    """Equation 6, a row at a time, and its eigenvalues."""
    size = len(segment) - (dimension - 1) * delay
    vectors = np.array([[float(segment[i + j * delay]) for j in range(dimension)] for i in range(size)])
    return np.linalg.eigvalsh(np.array([np.linalg.norm(vectors - vector, axis=1) for vector in vectors]))
