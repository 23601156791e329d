"""The cells of a table as numbers and times, however a device, a locale or a spreadsheet spelled them."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date

import numpy as np

from afml.ecg.arrays import Floats

_MISSING = re.compile(r"|[-–—.?]+|[-+]?(nan|inf)|n/?a|n\.a\.|null|none|nat|#\S+", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?(\d{1,3}([ .,]\d{3})+([.,]\d*)?|\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_DATE = r"\d{1,4}[-./]\d{1,2}[-./]\d{1,4}"
_CLOCK = re.compile(
    rf"\[?(?:(?P<date>{_DATE})[T,\s]+)?(?:(?P<h>\d{{1,3}}):)?(?P<m>\d{{1,4}}):(?P<s>\d{{1,2}}(?:[.,:]\d+)?)\s*(?P<half>[AP]M)?"
    rf"\s*(?:Z|UTC|(?P<sign>[-+])(?P<zone_h>\d\d):?(?P<zone_m>\d\d)?)?(?:\s+{_DATE})?\]?",
    re.IGNORECASE,
)
_PLAIN = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u066b": ",", "\xa0": " ", "\u202f": " ", "\u2009": " "}
    | dict.fromkeys("'\"\u2019\ufeff\u200b\u200e\u200f\u061c\x1a\0")
)
_DAY_S = 86400


def tidy(cell: str) -> str:
    """A cell without quotes, invisible marks and typographic signs."""
    return unicodedata.normalize("NFKC", cell.translate(_PLAIN)).strip().removeprefix("=")


def is_number(cell: str) -> bool:
    """Whether a tidy cell is a number in some locale."""
    return bool(_NUMBER.fullmatch(cell))


def is_clock(cell: str) -> bool:
    """Whether a tidy cell is a clock time or a timestamp."""
    return bool(_CLOCK.fullmatch(cell))


def is_missing(cell: str) -> bool:
    """Whether a tidy cell stands for a missing value."""
    return bool(_MISSING.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Whether a tidy cell is a number, a time or a date."""
    return is_number(cell) or is_clock(cell) or bool(re.fullmatch(_DATE, cell))


def find_decimal_mark(cells: Sequence[str]) -> str | None:
    """Which of `.` and `,` is the decimal mark in a column of tidy numbers; None if neither occurs."""
    for cell in cells:
        if "." in cell and "," in cell:
            return "." if cell.rfind(".") > cell.rfind(",") else ","
    for mark, other in (".,", ",."):
        marked = [cell for cell in cells if mark in cell]
        if marked:
            # Whole numbers with only their thousands marked: 998, 1,002, 1,010.
            grouped = all(re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+", cell) for cell in marked)
            plain = [len(cell.lstrip("+-")) for cell in cells if mark not in cell]
            return (
                other
                if grouped and (max(plain, default=0) == 3 or any(cell.count(mark) > 1 for cell in marked))
                else mark
            )
    return None


class NumberColumn:
    """Parses one column, chunk after chunk; what is not a number becomes NaN."""

    def __init__(self) -> None:
        self._decimal: str | None = None

    def __call__(self, cells: Sequence[str]) -> Floats:
        joined = "\n".join(cells)
        if self._decimal is None and ("." in joined or "," in joined):
            sample = [tidy(cell) for cell in cells[:: len(cells) // 4000 + 1]]
            self._decimal = find_decimal_mark([cell for cell in sample if is_number(cell)])
        joined = joined.replace(".", "").replace(",", ".") if self._decimal == "," else joined.replace(",", "")
        plain = joined.split("\n")
        try:
            return np.fromiter(map(float, plain), float, len(plain))
        except ValueError:
            return np.fromiter(map(_parse_leniently, plain), float, len(plain))


class ClockColumn:
    """Parses one column of times as seconds. Without dates, a step back of over half a day is midnight."""

    def __init__(self) -> None:
        self._date, self._day = "", 0
        self._last_s, self._carry_s = np.nan, 0.0

    def __call__(self, cells: Sequence[str]) -> Floats:
        return np.fromiter(map(self._parse, cells), float, len(cells))

    def _parse(self, cell: str) -> float:
        if not (match := _CLOCK.fullmatch(cell) or _CLOCK.fullmatch(tidy(cell))):
            return np.nan
        day, hours, minutes, seconds, half, sign, zone_h, zone_m = match.groups()
        hour = int(hours or 0) % 12 + 12 * (half.upper() == "PM") if half else int(hours or 0)
        time_s = 3600 * hour + 60 * int(minutes) + float(seconds.replace(",", ".").replace(":", "."))
        if sign:
            time_s -= int(f"{sign}1") * (3600 * int(zone_h) + 60 * int(zone_m or 0))
        if day and day != self._date:
            self._day += _count_days(self._date, day) if self._date else 0
            self._date = day
        period_s = _DAY_S if hours else 3600
        if not day and time_s < self._last_s - period_s / 2:
            self._carry_s += period_s
        self._last_s = time_s
        return time_s + self._carry_s + _DAY_S * self._day


def _count_days(earlier: str, later: str) -> int:
    """The days between two dates, in whichever order of day, month and year makes them closest."""
    steps = []
    for order in ((0, 1, 2), (2, 1, 0), (2, 0, 1)):
        try:
            first, second = (date(*(int(re.split(r"[-./]", text)[i]) for i in order)) for text in (earlier, later))
        except ValueError:
            continue
        steps.append((second - first).days)
    return min(steps, key=abs, default=1)


def _parse_leniently(cell: str) -> float:
    try:
        return float(tidy(cell).replace(" ", ""))
    except ValueError:
        return np.nan
