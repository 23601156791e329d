"""Arrays: in memory, in `.npy` files, and in `.npz` files, which may hold their rate as `fs`."""

import zipfile
import zlib
from functools import partial
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from afml.ecg.recording import Recording
from afml.errors import RecordingError
from afml.readers.channels import Channel
from afml.readers.contract import Format
from afml.readers.numpy_array import split_leads

_RATE_KEYS = ("fs", "sampling_rate", "sample_rate")
_LARGEST_NPZ = 1 << 29  # it is unpacked into memory, unlike every other format


def read_numpy(path: Path, fs: float | None, lead: str | None) -> list[Recording]:
    """The leads of a `.npy` or `.npz` file. Pickled objects are never loaded."""
    try:
        if path.suffix.lower() == ".npy":
            # Mapped anew for each read, so that the pages already read do not add up in the process's memory.
            return split_leads(partial(np.lib.format.open_memmap, path, "r"), path.stem, fs, lead)
        array, stated_fs = _read_archive(path)
        return split_leads(lambda: array, path.stem, stated_fs or fs, lead)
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


FORMAT = Format("NumPy", read_numpy, (".npy", ".npz"))
