"""Choosing the delay by mutual information, and the dimension by Cao's method."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial.distance import cdist

from afml.ecg.arrays import Floats
from afml.errors import AfmlError, UsageError
from afml.methods.contract import Curves
from afml.methods.rcn.features import SEGMENT

_LONGEST_DELAY = 16
_LARGEST_DIMENSION = 16
_SATURATED = 0.95
_BINS = 8


def check_room(delay: int, dimension: int, kernel: int) -> None:
    """Refuse an embedding that leaves too few eigenvalues for two convolutions and two pools."""
    if dimension > _largest_dimension(delay, kernel):
        raise UsageError(f"delay {delay} and dimension {dimension} leave too few eigenvalues for a kernel of {kernel}")


def estimate(segments: Floats, kernel: int) -> tuple[int, int, Curves]:
    """The first minimum of the mutual information, the first dimension where E1 saturates, and both curves."""
    if not len(segments):
        raise AfmlError("the training data has no beats to estimate the embedding from")
    delays = range(1, _LONGEST_DELAY + 1)
    information = [float(np.mean([mutual_information(segment, delay) for segment in segments])) for delay in delays]
    delay = next((d for d in delays[:-1] if information[d] >= information[d - 1]), delays[-1])
    largest = min(_LARGEST_DIMENSION, _largest_dimension(delay, kernel))
    e1 = cao_e1(segments, delay, largest).tolist()
    dimension = next((d + 1 for d in range(1, largest) if e1[d - 1] >= _SATURATED), largest)
    return delay, dimension, {"mutual_information": (delays, information), "cao_e1": (range(1, largest + 1), e1)}


def mutual_information(series: Floats, delay: int) -> float:
    """H(S) + H(Q) - H(S, Q) in bits, for a series and its delayed copy."""
    joint = np.histogram2d(series[:-delay], series[delay:], _BINS)[0] / (len(series) - delay)
    return _entropy(joint.sum(axis=0)) + _entropy(joint.sum(axis=1)) - _entropy(joint)


def cao_e1(segments: Floats, delay: int, largest: int) -> Floats:
    """E1(d) = E(d + 1) / E(d) for d from 1, where E is how much nearest neighbours part in one more dimension."""
    means = []
    for dimension in range(1, largest + 2):
        ratios = []
        for segment in segments:
            higher = sliding_window_view(segment, dimension * delay + 1)[:, ::delay]
            distances = cdist(higher[:, :-1], higher[:, :-1], "chebyshev")
            distances[distances == 0] = np.inf
            ratios.append(np.abs(higher - higher[distances.argmin(axis=1)]).max(axis=1) / distances.min(axis=1))
        means.append(np.concatenate(ratios).mean())
    return np.array(means[1:]) / means[:-1]


def _largest_dimension(delay: int, kernel: int) -> int:
    fewest_eigenvalues = max(3 * kernel + 1, 2 * delay + 2)
    return (SEGMENT - fewest_eigenvalues) // delay + 1


def _entropy(probabilities: Floats) -> float:
    present = probabilities[probabilities > 0]
    return float(-(present * np.log2(present)).sum())
