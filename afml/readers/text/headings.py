"""What the rows above a table say: its columns' names and units, and its sampling rate.

Those rows may also hold a patient's name, so only text that is recognised as a heading is kept.
"""

import re

from afml.readers.channels import Channel
from afml.readers.text.cells import tidy

TIME_UNITS_S = {
    **dict.fromkeys(("s", "sec", "secs", "sek", "second", "seconds", "sekunden"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "micros", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "minutes"), 60.0),
}
TIME_NAME = re.compile(r"time|zeit|temps\b|tiempo|tempo|tijd|czas|elapsed|epoch|время|时间|時間|^(t|ts|tid)(?![a-z])")
_PLAIN_NAME = re.compile(r"(ch(an(nel)?)?|signal|value|sample|index)[ _]?\d*")
_NUMBER = r"(\d+(?:[.,]\d+)?)"
_IN_HERTZ = rf"{_NUMBER}\s*(k?)(?:hz|hertz|herc|гц|герц|赫|ヘルツ|헤르츠)"
_RATE_NAME = r"sampl\w*[ _]?(?:rate|freq)|\bfs\b|\bs?rate\b|abtast|messrate|chantillon|muestreo"
_OTHER_RATE = re.compile(r"filt|notch|pass|mains|band|heart|pulse")


def name_columns(above: list[list[str]], indices: list[int]) -> dict[int, Channel]:
    """The name and unit of some columns, from the tidy cells of the rows above them. An unknown name is empty."""
    units = dict.fromkeys(indices, _find_stated_unit(above))
    names = dict.fromkeys(indices, "")
    for row in reversed(above[-3:]):
        own = {index: row[index].lstrip("# ") if index < len(row) else "" for index in indices}
        bare = {index: cell.strip("[]() ") for index, cell in own.items()}
        stated = {index: cell for index, cell in bare.items() if _is_voltage(cell) or cell in TIME_UNITS_S}
        if stated and not any(Channel(cell).is_ecg for cell in bare.values()):  # a row of units
            units |= stated
        elif any(map(_is_heading, own.values())):
            names = own
            break
    split = {index: _split_unit(name) for index, name in names.items()}
    return {index: Channel(name, unit or units[index]) for index, (name, unit) in split.items()}


def is_watch_export(lines: list[str]) -> bool:
    """Whether the lines above a table name an Apple Watch, as its exports do in every language."""
    return any(re.search(r"watch\d+,\d", line.casefold()) for line in lines)


def find_rate(lines: list[str]) -> float | None:
    """A rate in hertz, in any language, or the number after a name for the rate. None if lines disagree."""
    lines = [line for line in (tidy(line).casefold() for line in lines) if not _OTHER_RATE.search(line)]
    labelled = [line for line in lines if re.search(_RATE_NAME, line)]
    searches = [(labelled, _IN_HERTZ), (labelled, rf"(?:{_RATE_NAME})\D{{0,24}}{_NUMBER}()"), (lines, _IN_HERTZ)]
    if is_watch_export(lines):  # whatever its word for hertz
        searches.append((lines, r"^\D+[,;\t]\s*(\d{3}(?:[.,]\d+)?)\s*()[^\W\d]"))
    for candidates, pattern in searches:
        rates = set()
        for text, kilo in (found for line in candidates for found in re.findall(pattern, line)):
            rate = float(text.replace(",", ".")) * (1000 if kilo else 1)
            rates.add(round(rate * 1000) if rate < 11 and re.search(r"[.,]\d{3}$", text) else rate)  # 1,000 Hz
        if rates:
            return rates.pop() if len(rates) == 1 else None
    return None


def name_only_column(above: list[list[str]]) -> Channel:
    """A cell above a single column may be a title, so only its words that name a lead are kept."""
    rows = [[cell.strip() for cell in re.split(r"[,;\t]", ",".join(row)) if cell.strip()] for row in above]
    headings = [_split_unit(row[-1]) for row in reversed(rows[-3:]) if row]
    unit = next((unit for _, unit in headings if unit), _find_stated_unit(rows))
    if headings and len(rows[-1]) == 1 and len(headings[0][0].split()) == 1 and Channel(*headings[0]).is_other:
        return Channel(*headings[0])
    words = (
        [word for word in re.findall(r"\w+", name) if Channel(word).is_ecg and len(word) < 10] for name, _ in headings
    )
    return Channel(" ".join(next(filter(None, words), ["ECG"])), unit)


def _find_stated_unit(rows: list[list[str]]) -> str:
    """The unit of a row like `Unit,µV`."""
    return next((cell for row in rows for cell in row[1:] if _is_voltage(cell)), "")


def _is_voltage(unit: str) -> bool:
    return Channel("", unit).millivolts is not None


def _is_heading(cell: str) -> bool:
    name, unit = _split_unit(cell)
    channel = Channel(name, unit)
    return bool(
        unit
        or channel.is_ecg
        or channel.is_other
        or TIME_NAME.search(name.casefold())
        or _PLAIN_NAME.fullmatch(name.casefold())
    )


def _split_unit(heading: str) -> tuple[str, str]:
    """`ECG (mV)`, `ecg [uV]`, `ecg_mV` and `time/s` as a name and a unit."""
    if bracketed := re.fullmatch(r"(.*?)\s*[(\[]\s*([^)\]]*?)\s*[)\]]", heading):
        names_a_lead = Channel(bracketed[2]).is_ecg and not _is_voltage(bracketed[2])
        return (heading, "") if names_a_lead else (bracketed[1], bracketed[2])
    suffixed = re.fullmatch(r"(?:(.*?)[ _/]+(?:in )?)?([^\W\d_]+)", heading)
    if suffixed and (suffixed[2].casefold() in TIME_UNITS_S or (_is_voltage(suffixed[2]) and suffixed[2] != "V")):
        return suffixed[1] or "", suffixed[2]
    return heading, ""
