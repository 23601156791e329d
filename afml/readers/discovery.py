"""Finding the recordings in folders."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from afml.errors import RecordingError
from afml.readers import SIGNAL_SUFFIXES, SUFFIXES, TEXT_SUFFIXES, main_file
from afml.readers.wfdb_header import read_header

# Tables and notes that lie beside recordings. Named directly, they are read like any other file.
_COMPANIONS = {
    "labels",
    "summary",
    "episodes",
    "sha256sums",
    "md5sums",
    "readme",
    "notes",
    "license",
    "licence",
    "records",
}


def find_recordings(paths: Iterable[Path]) -> list[Path]:
    """The main file of each recording in or at the paths, once each. A path that does not exist is kept."""
    found: dict[str, Path] = {}
    for path in paths:
        for file in _walk(path, set()) if path.is_dir() else [main_file(path)]:
            found.setdefault(os.path.realpath(file), file)
    return list(found.values())


def _walk(folder: Path, visited: set[str]) -> Iterator[Path]:
    if (real := os.path.realpath(folder)) in visited:
        return
    visited.add(real)
    try:
        entries = sorted(
            (entry for entry in os.scandir(folder) if not entry.name.startswith(".")), key=lambda entry: entry.name
        )
    except OSError:
        yield folder  # reading it fails in turn, and gets its own error row
        return
    files = [Path(entry.path) for entry in entries if not entry.is_dir()]
    parts = {part for file in files if file.suffix.lower() == ".hea" for part in _list_parts(file)}
    yield from (file for file in files if file.name not in parts and _is_recording(file))
    for entry in entries:
        if entry.is_dir() and entry.name != "__MACOSX":
            yield from _walk(Path(entry.path), visited)


def _list_parts(header: Path) -> list[str]:
    """The names of the signal files and segments that belong to a header."""
    own = [header.stem + suffix for suffix in SIGNAL_SUFFIXES]
    try:
        parsed = read_header(header)
    except (RecordingError, OSError):
        return own
    return own + [signal.file for signal in parsed.signals] + [path.name for path in parsed.segment_paths()]


def _is_recording(file: Path) -> bool:
    suffix, stem = file.suffix.lower(), file.stem.lower()
    if suffix in TEXT_SUFFIXES and (
        stem in _COMPANIONS or stem.startswith(("reference-", "~$")) or stem == "reference"
    ):
        return False
    return suffix in SUFFIXES + SIGNAL_SUFFIXES
