"""Reading stretches of binary files. A memory map would do, but its pages count as the process's memory."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from afml.ecg.arrays import Floats, Ints
from afml.errors import RecordingError

Reader = Callable[[int, int], Floats]


def read_start(path: Path, size: int) -> bytes:
    """The first `size` bytes of a file, or all of a shorter one. Pipes and devices, which could block, give none."""
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(size)


def read_bytes(path: Path, offset: int, size: int) -> bytes:
    """Exactly `size` bytes from `offset`."""
    with path.open("rb") as file:
        file.seek(offset)
        content = file.read(size)
    if len(content) < size:
        raise RecordingError(f"{path.name} is truncated")
    return content


def read_interleaved(path: Path, offset: int, dtype: str, width: int, column: int, start: int, stop: int) -> Ints:
    """Rows `start` to `stop` of one column of a table of `width` columns that begins at `offset`."""
    row_size = width * np.dtype(dtype).itemsize
    step = max(1, (1 << 24) // row_size)
    parts = [
        np.frombuffer(read_bytes(path, offset + at * row_size, min(step, stop - at) * row_size), dtype)[
            column::width
        ].copy()
        for at in range(start, stop, step)
    ]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def to_millivolts(digital: Ints, zero: float, step_mv: float, invalid: int | None = None) -> Floats:
    """Scale samples; those equal to `invalid` become NaN."""
    signal = (digital.astype(np.float32) - np.float32(zero)) * np.float32(step_mv)
    if invalid is not None:
        signal[digital == invalid] = np.nan
    return signal


def read_pieces(pieces: list[tuple[int, int, Reader]], start: int, stop: int) -> Floats:
    """Read across pieces, each given as (first sample, end, reader), with NaN between them."""
    signal = np.full(stop - start, np.nan, np.float32)
    for first, last, reader in pieces:
        begin, end = max(start, first), min(stop, last)
        if begin < end:
            signal[begin - start : end - start] = reader(begin - first, end - first)
    return signal


def spread_over_gaps(reader: Reader, stored_starts: Ints, true_starts: Ints, stored: int) -> tuple[Reader, int]:
    """For `stored` samples in runs that begin at `true_starts`: a reader with NaN in the gaps, and its length."""
    lengths = np.diff(stored_starts, append=stored)

    def read(start: int, stop: int) -> Floats:
        samples = np.arange(start, stop)
        run = np.searchsorted(true_starts, samples, side="right") - 1
        into_run = samples - true_starts[run]
        present = into_run < lengths[run]
        signal = np.full(stop - start, np.nan, np.float32)
        if present.any():
            rows = (stored_starts[run] + into_run)[present]
            signal[present] = reader(int(rows[0]), int(rows[-1]) + 1)[rows - rows[0]]
        return signal

    return read if len(lengths) > 1 else reader, int(true_starts[-1] + lengths[-1])
