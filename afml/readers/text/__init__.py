"""CSV, TSV and other text tables. They are parsed once, in chunks, into temporary files that have no name on disk.

Messages give line numbers and never quote the file, which may hold a patient's name.
"""

import tempfile
import threading
import weakref
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

import numpy as np

from afml.ecg.arrays import Bools, Floats, find_runs
from afml.ecg.recording import MAX_FS, Recording, check_size, require_fs
from afml.errors import RecordingError
from afml.readers.binary import spread_over_gaps
from afml.readers.channels import pick_channels
from afml.readers.decoding import open_text
from afml.readers.text import cells
from afml.readers.text.layout import Column, Layout, find_layout, split_lines
from afml.readers.text.timing import Timing, count_stray_rows, work_out_timing

_HEAD_LINES = 1200
_CHUNK_CHARACTERS = 1 << 21
_LONGEST_LINE = 1 << 16
_BLANKS_OF_A_GAP = 10  # in a table without times, a run of this many empty rows is missing signal, not spacing
_FOOTER_LINES = 20


class _Spool:
    """A growing column of numbers, in memory while it is small."""

    def __init__(self, dtype: str) -> None:
        self._file = tempfile.SpooledTemporaryFile(1 << 22)  # noqa: SIM115 (it lives as long as the recording)
        self._dtype, self._lock, self.count = np.dtype(dtype), threading.Lock(), 0
        weakref.finalize(self, self._file.close)

    def append(self, values: Floats) -> None:
        with np.errstate(over="ignore"):
            self._file.write(values.astype(self._dtype).tobytes())
        self.count += len(values)

    def read(self, start: int, stop: int) -> Floats:
        with self._lock:
            self._file.seek(start * self._dtype.itemsize)
            return np.frombuffer(self._file.read((stop - start) * self._dtype.itemsize), self._dtype)


def read_text(path: Path, fs: float | None, lead: str | None) -> list[Recording]:
    """The ECG columns of a table. Its rate comes from its time column, else from its heading, else from `fs`."""
    with open_text(path) as file:
        chunks = _read_chunks(file)
        head = list(islice(chunks, 1))
        layout = find_layout(head[0][:_HEAD_LINES] if head else [])
        # A number in a stated unit is a device's own clock; a clock time is usually that of the phone that logged it.
        clock = min(
            (c for c in layout.columns if c.is_time), key=lambda c: (c.seconds is None, not c.is_clock), default=None
        )
        others = [column for column in layout.columns if not (column.is_time or column.is_counter)]
        if not others:
            raise RecordingError("no column beside the times holds plain numbers")
        chosen = [others[index] for index in pick_channels([column.channel for column in others], lead)]
        check_size(1, 0, len(others))
        if clock is None:
            require_fs(layout.fs or fs)
        times, signals = _parse_rows(chain([head[0][layout.first_line :]], chunks), layout, clock, chosen)

    count = signals[0].count - (count_stray_rows(times.read, times.count) if clock else 0)
    timing = (
        work_out_timing(times.read, count, 1.0 if clock.is_clock else clock.seconds) if clock and count > 2 else None
    )
    if timing is None:
        timing = Timing(require_fs(layout.fs or fs), np.zeros(1, int), np.zeros(1, int))
    rate = layout.fs if layout.fs and abs(layout.fs / timing.fs - 1) < 0.002 else timing.fs
    recordings = []
    for column, signal in zip(chosen, signals, strict=True):
        reader, length = spread_over_gaps(signal.read, timing.rows, timing.samples, count)
        recordings.append(Recording(path.stem, rate, length, column.channel.name, reader))
    return recordings


def _read_chunks(file: TextIO) -> Iterator[list[str]]:
    while text := file.read(_CHUNK_CHARACTERS):
        lines = (text + file.readline(_LONGEST_LINE + 1)).removesuffix("\n").split("\n")
        if max(map(len, lines)) > _LONGEST_LINE:
            raise RecordingError("a line is too long for a table with one row for each sample")
        yield lines


def _parse_rows(
    chunks: Iterator[list[str]], layout: Layout, clock: Column | None, chosen: list[Column]
) -> tuple[_Spool, list[_Spool]]:
    times, signals = _Spool("f8"), [_Spool("f4") for _ in chosen]
    parse_time = cells.ClockColumn() if clock and clock.is_clock else cells.NumberColumn()
    parsers = [cells.NumberColumn() for _ in chosen]
    line, unread, first_unread, filled = layout.first_line + 1, 0, 0, 0
    for lines in chunks:
        rows = split_lines(lines, layout.separator)
        own = [_take_column(rows, column) for column in chosen]
        values = [parse(column) for parse, column in zip(parsers, own, strict=True)]
        has_value = np.logical_or.reduce(np.isfinite(values))
        if clock:
            time = parse_time(_take_column(rows, clock))
            kept = np.abs(time) < 1e30
            times.append(time[kept])
            strange = np.where(kept, _find_text(own[0], kept & ~has_value), has_value)
        else:
            strange = _find_text(own[0], ~has_value)
            kept = ~strange & ~_find_spacing(lines, ~has_value, layout.separator)
        for column, signal, numbers in zip(chosen, signals, values, strict=True):
            signal.append(numbers[kept] * (column.channel.millivolts or 1))
        first_unread = first_unread or (line + int(strange.argmax()) if strange.any() else 0)
        line, unread, filled = line + len(lines), unread + int(strange.sum()), filled + int(has_value.sum())
        check_size(MAX_FS, signals[0].count)
    if not filled:
        raise RecordingError("the ECG column holds no numbers")
    if unread > _FOOTER_LINES + 0.02 * filled:
        raise RecordingError(
            f"{unread} rows hold text where a number or a time should be, the first on line {first_unread}"
        )
    return times, signals


def _take_column(rows: list[list[str]], column: Column) -> list[str]:
    index = column.index
    return [row[index] if index < len(row) else "" for row in rows]


def _find_text(column: list[str], among: Bools) -> Bools:
    """Which of some cells hold words, as a repeated heading or a footer does, and not a mark for a missing value."""
    found = among.copy()
    found[among] = [not cells.is_missing(cells.tidy(column[row])) for row in np.flatnonzero(among)]
    return found


def _find_spacing(lines: list[str], among: Bools, separator: str) -> Bools:
    """Which of some lines are empty, and too few together to be a gap, or are at the end."""
    blank = among.copy()
    blank[among] = [not lines[row].strip(f"{separator} \t\x1a\0") for row in np.flatnonzero(among)]
    for start, stop in zip(*find_runs(blank), strict=True):
        blank[start:stop] = stop - start < _BLANKS_OF_A_GAP or stop == len(lines)
    return blank
