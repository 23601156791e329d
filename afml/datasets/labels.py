"""`labels.csv`: one label for each record, and optionally its patient, sampling rate and lead."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

from afml.errors import AfmlError
from afml.readers.decoding import open_text

_RHYTHMS = {
    "AFIB": "af afib a 1 true yes atrialfibrillation",
    "N": "n noaf nonaf notaf 0 false no normal nsr sr sinus sinusrhythm",
    "OTHER": "o other",
    "AFL": "afl flutter atrialflutter",
    "NOISE": "~ noise noisy",
}
_BY_SPELLING = {spelling: name for name, spellings in _RHYTHMS.items() for spelling in spellings.split()}
_COLUMNS = {
    "recordid": "record",
    "recordname": "record",
    "file": "record",
    "filename": "record",
    "patientid": "patient",
}


@dataclass(frozen=True)
class Label:
    """One row. `rhythm` is None where the row only names the patient of a record that has rhythm annotations."""

    rhythm: str | None
    patient: str = ""
    fs: float | None = None
    lead: str | None = None
    age: float | None = None
    sex: str | None = None


def read_labels(path: Path) -> dict[str, Label]:
    """The labels by record name. Without a header row, the columns are record, label and patient."""
    with open_text(path) as file:
        lines = file.read().splitlines()
    body = "".join(lines)
    rows = csv.reader(lines, delimiter=max(",;\t|", key=body.count), skipinitialspace=True)
    numbered = [(rows.line_num, [cell.strip() for cell in row]) for row in rows]
    numbered = [(line, row) for line, row in numbered if any(row) and not row[0].startswith("#")]

    columns = ["record", "label", "patient"]
    for index, (_, row) in enumerate(numbered):
        names = [_COLUMNS.get(_simplify(cell), _simplify(cell)) for cell in row]
        if "record" in names and ("label" in names or "patient" in names):
            columns, numbered = names, [entry for entry in numbered[index + 1 :] if entry[1] != row]
            break

    labels: dict[str, Label] = {}
    for line, row in numbered:
        cells = dict(zip(columns, row, strict=False))
        label = _parse_row(cells, f"{path.name}, line {line}")
        if labels.setdefault(cells["record"].replace("\\", "/"), label) != label:
            raise AfmlError(f"{path.name}, line {line}: {cells['record']} is listed twice, differently")
    return labels


def _parse_row(cells: dict[str, str], where: str) -> Label:
    if not cells.get("record"):
        raise AfmlError(f"{where}: the record's name is missing")
    spelling = cells.get("label", "")
    rhythm = _BY_SPELLING.get(_simplify(re.sub(r"[.,]0+$", "", spelling)))
    if spelling and rhythm is None:
        raise AfmlError(f"{where}: {spelling!r} is not a label; use af, no_af, flutter, other or noise")
    try:
        fs = float(cells["fs"].replace(",", ".")) if cells.get("fs") else None
    except ValueError:
        raise AfmlError(f"{where}: {cells['fs']!r} is not a sampling rate") from None
    # "P01" and "p01" are one patient: taking them for two would let that patient cross a split.
    return Label(rhythm, " ".join(cells.get("patient", "").casefold().split()), fs, cells.get("lead") or None)


def _simplify(cell: str) -> str:
    return re.sub(r"[\s_-]+", "", cell).casefold()
