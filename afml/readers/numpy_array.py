"""The leads of an array."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from afml.ecg.arrays import Floats
from afml.ecg.recording import Recording, check_size, require_fs
from afml.errors import RecordingError
from afml.readers.channels import Channel, pick_channels


def read_array(array: NDArray[Any], fs: float | None, lead: str | None = None) -> list[Recording]:
    """The leads of an array of millivolts. Of two axes, the longer is time, and the leads are `lead 1`, `lead 2` ..."""
    return split_leads(lambda: array, "signal", fs, lead)


def split_leads(load: Callable[[], NDArray[Any]], name: str, fs: float | None, lead: str | None) -> list[Recording]:
    array = load()
    shape = sorted((size for size in array.shape if size != 1), reverse=True) or [1]
    if array.dtype.kind not in "fiu" or len(shape) > 2 or not array.size:
        raise RecordingError(
            "the signal is empty" if not array.size else "the signal must be an array of numbers with one or two axes"
        )
    rate, count = require_fs(fs), math.prod(shape[1:])
    check_size(rate, shape[0], count)

    def read(index: int, start: int, stop: int) -> Floats:
        table = np.atleast_2d(load().squeeze())
        return np.array((table if table.shape[1] == shape[0] else table.T)[index, start:stop], np.float32)

    channels = [Channel(f"lead {index + 1}" if count > 1 else "ECG") for index in range(count)]
    return [Recording(name, rate, shape[0], channels[i].name, partial(read, i)) for i in pick_channels(channels, lead)]
