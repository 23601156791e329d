"""Opening one file on disk with the reader that recognises it."""

from pathlib import Path

from afml.ecg.recording import Recording
from afml.errors import RecordingError
from afml.readers.binary import read_start
from afml.readers.contract import START_BYTES
from afml.readers.guard import open_guarded
from afml.readers.lookup import added_formats, find_format, match_format, own_formats, recognises
from afml.readers.unread import find_unread, match_signature


def open_file(path: Path, fs: float | None, lead: str | None) -> list[Recording]:
    """The ECG leads of a file, or the one called `lead`."""
    start = read_start(path, START_BYTES)
    if not start:
        raise RecordingError("the file is empty")
    form = find_format(path, start)
    if form is None:
        raise RecordingError(_explain_refusal(path, start))
    try:
        return open_guarded(form, path, fs, lead)
    except RecordingError as error:
        # A suffix such as .ecg or .dat is also used by formats that another package reads, or that none does.
        added = match_format(added_formats(), path, start)
        if added and added is not form:
            return open_guarded(added, path, fs, lead)
        known = match_signature(start)
        if known and not recognises(form, path, start):
            raise RecordingError(f"{error}; {known.refusal}") from None
        raise


def _explain_refusal(path: Path, start: bytes) -> str:
    if known := find_unread(path, start):
        return known.refusal
    names = sorted((form.name for form in (*own_formats(), *added_formats())), key=str.casefold)
    return f"not a format that afml reads: {', '.join(names)}"
