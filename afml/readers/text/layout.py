"""Working out from a file's first lines how its table is laid out."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from afml.ecg.recording import MAX_CHANNELS
from afml.errors import RecordingError
from afml.readers.channels import Channel
from afml.readers.text import cells, headings

WHITESPACE, NO_SEPARATOR = " ", "\x1f"
_SEPARATORS = ("\t", ";", "|", ",", WHITESPACE, NO_SEPARATOR)
_SPARE_COLUMNS = 8  # room for time and index columns, which do not count towards the limit


@dataclass(frozen=True)
class Column:
    """A column of values. `seconds` is the length of its unit, if that is a unit of time."""

    index: int
    channel: Channel
    is_clock: bool
    is_time: bool
    is_counter: bool
    seconds: float | None


@dataclass(frozen=True)
class Layout:
    """A table that begins on line `first_line`, counted from 0. `fs` is a rate stated above it."""

    separator: str
    first_line: int
    columns: list[Column]
    fs: float | None


def split_lines(lines: Sequence[str], separator: str) -> list[list[str]]:
    """Each line's cells. A quote never joins lines, so a stray one cannot swallow the file."""
    if separator == WHITESPACE:
        return [re.sub(r"(?<=\d[-./]\d\d) (?=\d\d?:)|(?<=[./]\d{4}) (?=\d\d?:)", "T", line).split() for line in lines]
    return [
        next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        if '"' in line
        else line.split(separator)
        for line in lines
    ]


def find_layout(lines: list[str]) -> Layout:
    """The layout of a table, from its first lines."""
    numeric = [line for line in lines if re.search(r"\d", line)]
    sample = numeric[-min(200, max(1, len(numeric) // 2)) :]
    separator = _find_separator(sample, lines)
    rows = [[cells.tidy(cell) for cell in row] for row in split_lines(lines, separator)]
    sample_rows = [[cells.tidy(cell) for cell in row] for row in split_lines(sample, separator)]
    counts = Counter(
        index for row in sample_rows for index, cell in enumerate(row) if cells.is_value(cell) or cells.is_missing(cell)
    )
    indices = sorted(index for index, count in counts.items() if count > len(sample) / 2)
    if len(indices) > MAX_CHANNELS + _SPARE_COLUMNS:
        raise RecordingError(
            f"{len(indices)} columns is past the limit of {MAX_CHANNELS} channels; each sample needs a row of its own"
        )

    def is_data(row: list[str]) -> bool:
        own = [row[index] if index < len(row) else "" for index in indices]
        filled = [cell for cell in own if cell]
        return bool(filled) and all(cells.is_value(cell) or cells.is_missing(cell) for cell in filled)

    filled_lines = [number for number, row in enumerate(rows) if any(row)]
    verdicts = [is_data(rows[number]) for number in filled_lines]
    start = next((i for i in range(len(verdicts) - 4) if all(verdicts[i : i + 5])), None)
    if start is None:
        raise RecordingError("the file holds no table of numbers" if filled_lines else "the file is empty")
    above = [rows[number] for number in filled_lines[:start]]
    data = [rows[number] for number, fits in zip(filled_lines[start:], verdicts[start:], strict=True) if fits]
    if headings.is_watch_export(lines[: filled_lines[start]]) or max(len(row) for row in data) == 1:
        # A watch writes one column. A spreadsheet may add others, or split off the decimals of its microvolts.
        indices, named = [0], {0: headings.name_only_column(above)}
    else:
        named = headings.name_columns(above, indices)
    columns = [
        _describe_column(i, named[i], [row[i] for row in data if i < len(row)], len(indices) > 1) for i in indices
    ]
    fs = headings.find_rate(lines[: filled_lines[start]])
    return Layout(separator, filled_lines[start], [column for column in columns if column], fs)


def _find_separator(sample: list[str], lines: list[str]) -> str:
    def fit(separator: str) -> float:
        rows = [[cells.tidy(cell) for cell in row] for row in split_lines(sample, separator)]
        if separator != NO_SEPARATOR and sum(len(row) > 1 for row in rows) <= len(rows) / 2:
            return -1
        shares = [
            np.mean([cells.is_value(cell) for cell in row if not cells.is_missing(cell)] or [False]) for row in rows
        ]
        return round(float(np.sum(shares) / max(1, len(shares))), 1)

    separator = max(_SEPARATORS, key=fit)
    return NO_SEPARATOR if separator == "," and _is_decimal_comma(sample, lines) else separator


def _is_decimal_comma(sample: list[str], lines: list[str]) -> bool:
    """Whether lines like `235,159` are one number each, and not two."""
    sample = [cells.tidy(line) for line in sample]
    if sum(bool(re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", line)) for line in sample) < 0.98 * len(sample):
        return False
    if any(re.search(r"^-0,|,0\d", line) for line in sample):
        return True
    heading = next((line for line in reversed(lines) if re.search(r"[^\W\d]{2}|^[^\W\d]", line)), "").split(",")
    firsts = [int(match[0]) for line in sample if (match := re.match(r"[-+]?\d{1,18}", line))]
    return not ((len(heading) == 2 and not Channel("", heading[1]).millivolts) or (np.diff(firsts) > 0).all())


def _describe_column(index: int, channel: Channel, sample: list[str], has_company: bool) -> Column | None:
    clock = sum(map(cells.is_clock, sample)) > len(sample) / 2
    values = cells.NumberColumn()(sample) if sample and not clock else np.empty(0)
    values = values[np.isfinite(values)]
    if not clock and not len(values) and not channel.is_ecg:
        return None
    steps = np.diff(values)
    rising = (
        has_company
        and len(steps) > 3
        and np.mean(steps >= 0) > 0.9
        and values[-1] > values[0]
        and np.mean(steps > 0) > 0.9
    )
    seconds, name = headings.TIME_UNITS_S.get(channel.unit.casefold()), channel.name.casefold()
    timed = bool(headings.TIME_NAME.search(name) or (seconds and (rising or not name))) and not channel.is_ecg
    # Steps of exactly 1 in an unknown unit may be milliseconds or may count samples; so may any unnamed whole numbers.
    whole = bool(len(steps)) and bool((values == np.round(values)).all())
    counter = (
        rising
        and whole
        and not seconds
        and (values[0] < 1e9 if not timed else np.median(steps) == 1 and values[0] < 1e9)
    )
    is_time = clock or ((timed or (rising and not channel.is_ecg)) and not counter)
    return Column(
        index,
        Channel(channel.name or f"column {index + 1}", channel.unit),
        clock,
        bool(is_time),
        bool(counter),
        seconds,
    )
