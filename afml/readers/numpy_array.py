"""Arrays: in memory, in `.npy` files, and in `.npz` files, which may hold their rate as `fs`."""

import math
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from afml.ecg.arrays import Floats
from afml.ecg.recording import Recording, check_size, require_fs
from afml.errors import RecordingError
from afml.readers.channels import Channel, pick_channels

_RATE_KEYS = ("fs", "sampling_rate", "sample_rate")
_LARGEST_NPZ = 1 << 29  # it is unpacked into memory, unlike every other format


def read_array(array: NDArray[Any], fs: float | None, lead: str | None = None) -> list[Recording]:
    """The leads of an array of millivolts. Of two axes, the longer is time, and the leads are `lead 1`, `lead 2` ..."""
    return _split_leads(lambda: array, "signal", fs, lead)


def read_numpy(path: Path, fs: float | None, lead: str | None) -> list[Recording]:
    """The leads of a `.npy` or `.npz` file. Pickled objects are never loaded."""
    try:
        if path.suffix.lower() == ".npy":
            # Mapped anew for each read, so that the pages already read do not add up in the process's memory.
            return _split_leads(partial(np.lib.format.open_memmap, path, "r"), path.stem, fs, lead)
        array, stated_fs = _read_archive(path)
        return _split_leads(lambda: array, path.stem, stated_fs or fs, lead)
    except (
        ValueError,
        TypeError,
        EOFError,
        SyntaxError,
        OverflowError,
        MemoryError,
        TokenError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise RecordingError("the file is truncated, or is not a NumPy array of numbers") from error


def _read_archive(path: Path) -> tuple[NDArray[Any], float | None]:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _LARGEST_NPZ:
            raise RecordingError("an .npz file is past its limit of 512 MB unpacked; save the signal as .npy")
    with np.load(path) as arrays:
        fs = next((float(arrays[key].item()) for key in _RATE_KEYS if key in arrays), None)
        names = [name for name in arrays if name not in _RATE_KEYS]
        named = [name for name in names if name == "signal" or Channel(name).is_ecg] or names
        if len(named) != 1:
            raise RecordingError("an .npz file must hold one array, or one called `signal` or `ecg`")
        return arrays[named[0]], fs


def _split_leads(load: Callable[[], NDArray[Any]], name: str, fs: float | None, lead: str | None) -> list[Recording]:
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
