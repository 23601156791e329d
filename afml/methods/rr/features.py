"""Each beat's interval, described against those of its neighbours."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from afml.ecg.arrays import Floats, running_mean, running_quantile

N_FEATURES = 19
_REACH = 6


def describe_intervals(beats_s: Floats) -> Floats:
    """One row a beat, each value of about unit size. Column 0 is 1."""
    if len(beats_s) < 2:
        return np.eye(1, N_FEATURES, dtype=np.float32).repeat(len(beats_s), axis=0)
    intervals = np.clip(np.diff(beats_s), 0.2, 3).astype(np.float32)
    before, after = np.append(intervals[:1], intervals), np.append(intervals, intervals[-1:])
    log = np.log(before)
    usual = running_quantile(log, 4)

    # Differences of log intervals to each neighbour, NaN past the ends. The first beat has no interval of its own.
    blank = np.full(_REACH + 1, np.nan, np.float32)
    differences = log[:, None] - sliding_window_view(np.concatenate([blank, log[1:], blank[1:]]), 2 * _REACH + 1)
    differences[:, _REACH] = np.nan
    distance = np.abs(differences)
    pair_distance = np.maximum(distance, np.concatenate([distance[1:], distance[-1:]]))
    neighbours = np.maximum(np.isfinite(distance).sum(axis=1), 1)
    lagged = np.nan_to_num(differences[:, _REACH - 4 : _REACH])
    step = np.abs(lagged[:, -1])

    signed = [*lagged.T, log - usual, np.log((before + after) / 2) - usual, log - running_mean(log, 8)]
    sizes = [
        step,
        np.abs(lagged[:, -2]),
        np.abs(lagged[:, -3]),
        running_quantile(step, 5),
        running_quantile(step, 5, 0.2),
    ]
    sizes += [np.fmin.reduce(distance, axis=1, initial=1), np.fmin.reduce(pair_distance, axis=1, initial=1)]
    alike = [
        (table < limit).sum(axis=1) / neighbours
        for table, limit in ((distance, 0.03), (distance, 0.08), (pair_distance, 0.06))
    ]
    columns = [
        np.ones((1, len(log))),
        3 * log[None] + 1,
        np.arcsinh(np.array(signed) * 30) / 2,
        np.arcsinh(np.array(sizes) * 50) - 1.5,
        3 * np.array(alike) - 1,
    ]
    return np.concatenate(columns, dtype=np.float32).T
