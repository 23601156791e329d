"""Finding the recordings in folders, and counting the files that are passed over."""

import os
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

from afml.errors import RecordingError
from afml.readers import main_file
from afml.readers.binary import read_start
from afml.readers.contract import START_BYTES
from afml.readers.lookup import find_format, match_suffix, own_formats
from afml.readers.unread import find_unread, name_kind
from afml.readers.wfdb_header import LARGEST_HEADER

Peek = Callable[[Path, int], bytes]  # the first bytes of a file

# Tables and notes that lie beside recordings. Named directly, they are read like any other file.
_NOTE_STEMS = {
    "labels", "summary", "episodes", "reference", "records", "annotators", "sha256sums", "md5sums", "readme", "notes",
    "license", "licence", "corrections", "decisions",
}  # fmt: skip
_NOTE_PREFIXES = ("reference-", "records-", "~$")  # the last marks a workbook that Excel has open
_NOTE_SUFFIXES = ("", ".csv", ".tsv", ".txt", ".md", ".xlsx", ".xls", ".ods", ".jsonl", ".lock")
_CLUTTER = {"timeline.parquet", "index.html", "thumbs.db", "desktop.ini"}
_CLUTTER_SUFFIXES = (".af", ".xws")  # afml's rhythm marks, and PhysioNet's viewer settings


@dataclass
class Survey:
    """The main file of each recording that was found, and how many files of each other kind were passed over."""

    recordings: list[Path] = field(default_factory=list)
    passed_over: Counter[str] = field(default_factory=Counter)

    def describe_passed_over(self) -> str:
        """A sentence for the user, or nothing if no file was passed over."""
        total = self.passed_over.total()
        if not total:
            return ""
        kinds = ", ".join(f"{count} {kind}" for kind, count in self.passed_over.most_common())
        return f"passed over {total} {'file' if total == 1 else 'files'} that afml does not read: {kinds}"


def survey(paths: Iterable[Path], archives: bool = True) -> Survey:
    """Look for recordings in or at the paths, and in zip files if `archives`. A path that does not exist is kept."""
    found = Survey()
    visited: set[str] = set()
    for path in paths:
        if path.is_dir():
            _walk(path, found, visited)
        else:
            found.recordings.append(main_file(path))
    by_real_path: dict[str, Path] = {}
    for file in found.recordings:
        by_real_path.setdefault(os.path.realpath(file), file)
    return Survey(list(by_real_path.values()), found.passed_over)


def find_recordings(paths: Iterable[Path]) -> list[Path]:
    """The main file of each recording in or at the paths, once each. A path that does not exist is kept."""
    return survey(paths).recordings


def _walk(folder: Path, found: Survey, visited: set[str]) -> None:
    if (real := os.path.realpath(folder)) in visited:
        return
    visited.add(real)
    try:
        entries = sorted((entry for entry in os.scandir(folder) if not _is_hidden(entry.name)), key=lambda e: e.name)
    except OSError:
        found.recordings.append(folder)  # reading it fails in turn, and gets its own error row
        return
    _sort_files([Path(entry.path) for entry in entries if not entry.is_dir()], read_start, found)
    for entry in entries:
        if entry.is_dir():
            _walk(Path(entry.path), found, visited)


def _sort_files(files: list[Path], peek: Peek, found: Survey) -> None:
    """Tell the files of one folder apart: recordings, their parts and companions, and the rest."""
    parts = {part for file in files for part in _list_parts(file, peek)}
    recordings, others = [], {}
    for file in files:
        if file.name in parts or _is_companion(file):
            continue
        if match_suffix(own_formats(), file):
            recordings.append(file)
            continue
        start = _peek_if_possible(file, START_BYTES, peek)
        if find_format(file, start):
            recordings.append(file)
        else:
            others[file] = start
    found.recordings += recordings

    # Annotators are named freely, so `100.xyz` beside the record `100` is taken for one unless its format is known.
    annotated = {file.stem for file in recordings if file.suffix.lower() == ".hea"} | {file.name for file in recordings}
    for file, start in others.items():
        if file.stem not in annotated or find_unread(file, start):
            found.passed_over[name_kind(file, start)] += 1


def _list_parts(file: Path, peek: Peek) -> list[str]:
    form = match_suffix(own_formats(), file)
    if form is None or form.list_parts is None:
        return []
    return form.list_parts(file, _peek_if_possible(file, LARGEST_HEADER, peek))


def _peek_if_possible(file: Path, size: int, peek: Peek) -> bytes:
    try:
        return peek(file, size)
    except (RecordingError, OSError):
        return b""


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or name == "__MACOSX"


def _is_companion(file: Path) -> bool:
    stem, suffix = file.stem.lower(), file.suffix.lower()
    is_note = suffix in _NOTE_SUFFIXES and (stem in _NOTE_STEMS or stem.startswith(_NOTE_PREFIXES))
    is_report_page = suffix == ".html" and file.parent.name == "records"
    return is_note or is_report_page or suffix in _CLUTTER_SUFFIXES or file.name.lower() in _CLUTTER
