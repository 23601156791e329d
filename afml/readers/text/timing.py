"""From a column of times, which may be rounded or jittery, to a sampling rate and a list of gaps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from afml.ecg.arrays import Floats, Ints
from afml.ecg.recording import MAX_FS, MIN_FS, check_size
from afml.errors import RecordingError

_CHUNK = 1 << 20
_AROUND_GAP = 600  # rows on either side of a jump that show whether it lasts
_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9, 86400.0)  # the ranges of ECG rates in these units do not overlap


@dataclass(frozen=True)
class Timing:
    """A rate, and for each gapless run its first row and its first sample on a regular grid."""

    fs: float
    rows: Ints
    samples: Ints


def work_out_timing(read: Callable[[int, int], Floats], count: int, unit_s: float | None) -> Timing | None:
    """The timing of `count` times, or None if they never advance or fit no unit. `read(start, stop)` gives some."""
    steps = np.diff(read(0, min(count, _CHUNK)))
    advances = steps[steps > 0]
    if np.count_nonzero(steps < 0) > 0.9 * len(steps):
        raise RecordingError("the time column runs backwards; sort the rows by time")
    if len(advances) < 2:
        return None
    tick = float(np.median(advances))
    exact = bool(np.mean(np.abs(steps - tick) < 0.1 * tick) > 0.9)
    jump = 1.6 * tick if exact else 2.5 * float(np.quantile(advances, 0.9, method="lower"))

    covariance = variance = 0.0
    jumps: list[int] = []
    for start in range(0, count - 1, _CHUNK):
        times = read(start, min(count, start + _CHUNK + 1))
        steps = np.diff(times)
        if steps.min() < -2 * jump:
            raise RecordingError(
                f"the time column runs backwards at row {start + int(steps.argmin()) + 2} of the table"
            )
        here = np.flatnonzero(steps > jump) + 1
        jumps += (here + start).tolist()
        # One least-squares slope through all the runs, each about its own mean. A repeated time counts once.
        rows = np.flatnonzero(steps) + 1
        run = np.searchsorted(here, rows, side="right")
        centred = rows - (np.bincount(run, rows) / np.maximum(np.bincount(run), 1))[run]
        covariance += float(centred @ (times[rows] - times[np.append(0, here)][run]))
        variance += float(centred @ centred)
    if not (covariance > 0 and variance > 0):
        return None
    step = covariance / variance
    unit_s = unit_s or next((unit for unit in _UNITS_S if 0.99 * MIN_FS <= 1 / (step * unit) <= 1.01 * MAX_FS), None)
    if unit_s is None:
        return None
    fs = 1 / (step * unit_s)
    doubt = 1e-5 if exact else max(1e-5, tick / (step * count))
    fs = float(round(fs)) if abs(fs - round(fs)) <= doubt * fs else round(fs, 3)

    rows = np.array([0, *jumps])
    around = zip([0, *jumps], jumps, [*jumps[1:], count], strict=False)
    missing = [_count_missing(read, step, 1 if exact else _AROUND_GAP, *three) for three in around]
    check_size(fs, count + sum(missing))
    return Timing(fs, rows, rows + np.cumsum([0, *missing]))


def count_stray_rows(read: Callable[[int, int], Floats], count: int) -> int:
    """How many of the last three rows are far off in time, as a spreadsheet's totals and means are."""
    steps = np.abs(np.diff(read(max(0, count - 2000), count)))
    far = steps[-3:] > 50 * (steps[:-3].max(initial=0) or np.inf)
    return len(far) - int(far.argmax()) if far.any() else 0


def _count_missing(read: Callable[[int, int], Floats], step: float, reach: int, first: int, row: int, end: int) -> int:
    """The samples lost before `row`: how much later than the grid the times after it stay. A late packet loses none."""
    start, stop = max(first, row - reach), min(end, row + reach)
    lag = read(start, stop) / step - np.arange(stop - start)
    return max(0, round(min(1e15, float(np.median(lag[row - start :]) - np.median(lag[: row - start])))))
