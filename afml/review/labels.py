"""`labels.csv`, which makes the folder a dataset. It is written anew from the decisions, and never over another's."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from afml.ecg.timeline import STRIP_S
from afml.errors import AfmlError
from afml.files import atomic_path
from afml.readers import record_name
from afml.review.findings import Findings
from afml.review.log import LOG, Source, sync_folder
from afml.review.stretches import measure
from afml.tables import format_csv

LABELS = "labels.csv"
COLUMNS = ("record", "label", "patient", "fs", "lead", "onset_s", "offset_s", "path")
_CHECKSUMS = ".labels-written"  # of the last labels.csv and the one before, since a kill can come between the two files
_WHOLE_WITHIN_S = 0.01


class ForeignLabelsError(AfmlError):
    """The folder's `labels.csv` holds somebody's own work."""


def format_labels(recordings: Iterable[tuple[Source, Findings]]) -> str:
    """The table: a row for each labelled stretch, or one without times for a strip that has one label all over."""
    rows: list[dict[str, Any]] = []
    taken: set[str] = set()
    for source, findings in recordings:
        # A first character that marks a comment or a formula would not be read back as written.
        name = record_name(Path(source.path)).lstrip("#'=+-@ \t\r\n") or "record"
        if name.casefold() in taken:
            name = f"{name}-{source.content[:8]}"
        taken.add(name.casefold())
        shared = {"record": name, "patient": findings.patient, "fs": source.fs, "lead": source.lead}
        rows += [shared | {"path": source.path} | row for row in _list_rows(source, findings)]
    return format_csv(COLUMNS, rows)


def _list_rows(source: Source, findings: Findings) -> Iterator[dict[str, Any]]:
    is_covered = measure(findings.labels) >= source.duration_s - _WHOLE_WITHIN_S
    # On a longer recording, a label without times would say only that the rhythm is somewhere in it.
    is_whole = is_covered and len(findings.labels) == 1 and source.duration_s < STRIP_S + 0.5
    for onset_s, offset_s, label in findings.labels:
        yield {"label": label} if is_whole else {"label": label, "onset_s": onset_s, "offset_s": offset_s}


def write_labels(folder: Path, table: str) -> None:
    """Replace the folder's `labels.csv` with the table, unless the one that is there was not written by this."""
    content = table.encode(errors="replace")
    present = _find_labels(folder)
    ours = (folder / _CHECKSUMS).read_text("ascii", "replace").split() if (folder / _CHECKSUMS).exists() else []
    before = _checksum(present.read_bytes()) if present else ""
    if present and before not in (*ours, _checksum(content)):
        advice = f"move it out of the folder, and a new one is made from {LOG}" if ours else "choose another --labels"
        raise ForeignLabelsError(
            f"{present} was {'edited' if ours else 'not written by afml review'}, and is left as it is; {advice}."
            " --data takes several folders"
        )
    if before != _checksum(content) or before not in ours:
        _write_durably(folder / _CHECKSUMS, f"{_checksum(content)}\n{before}\n".encode())
        _write_durably(present or folder / LABELS, content)


def _find_labels(folder: Path) -> Path | None:
    """A dataset's labels are found under any case of their name."""
    return next(folder.glob("".join(f"[{letter.upper()}{letter}]" for letter in LABELS)), None)


def _checksum(content: bytes) -> str:
    """The same for either line ending, which version control may change."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()


def _write_durably(target: Path, content: bytes) -> None:
    with atomic_path(target) as partial, partial.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    sync_folder(target.parent)
