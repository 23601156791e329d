"""Opening a recording's file, whatever its format."""

from pathlib import Path

from afml.ecg.leads import best_lead
from afml.ecg.recording import Recording
from afml.errors import RecordingError
from afml.files import hash_files
from afml.readers.binary import read_start
from afml.readers.contract import START_BYTES
from afml.readers.guard import open_guarded
from afml.readers.lookup import added_formats, find_format, match_format, own_formats
from afml.readers.unread import find_unread, match_signature
from afml.readers.wfdb_header import read_header

# The suffixes of the first release's formats, for programs that use them. Each `Format` lists its own.
TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
SIGNAL_SUFFIXES = (".dat", ".mat")
SUFFIXES = (".hea", ".edf", ".bdf", ".rec", ".ecg", ".ishne", ".npy", ".npz", *TEXT_SUFFIXES)


def main_file(path: Path) -> Path:
    """The file that stands for a recording: a WFDB record named by its signal file or its stem becomes its header."""
    if not path.exists() and (header := Path(f"{path}.hea")).is_file():
        return header
    if path.suffix.lower() in SIGNAL_SUFFIXES and (header := path.with_suffix(".hea")).is_file():
        return header
    return path


def record_name(path: Path) -> str:
    """What the recording at `path` is called: its file's name without the suffix, and without `.gz`."""
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem


def signal_files(path: Path) -> list[Path]:
    """The files that hold the samples of the recording at `path`, its main file."""
    return read_header(path).data_files() if path.suffix.lower() == ".hea" else [path]


def source_files(path: Path) -> list[Path]:
    """Every existing file on which reading the recording at `path` may depend."""
    return [file for file in dict.fromkeys((path, *signal_files(path))) if file.exists()]


def hash_signal(path: Path) -> str:
    """The SHA-256 of the bytes that hold the samples of the recording at `path`, its main file."""
    return hash_files(*signal_files(path))


def read_leads(path: Path, fs: float | None = None, lead: str | None = None) -> list[Recording]:
    """The ECG leads of a file, or the one called `lead`. `fs` is used only where the file does not state its rate."""
    path = main_file(path)
    if not path.is_file():
        raise RecordingError("there is no such file")
    start = read_start(path, START_BYTES)
    if not start:
        raise RecordingError("the file is empty")
    form = find_format(path, start)
    if form is None:
        known = find_unread(path, start)
        names = ", ".join(form.name for form in (*own_formats(), *added_formats()))
        raise RecordingError(known.refusal if known else f"not a format that afml reads: {names}")
    try:
        return open_guarded(form, path, fs, lead)
    except RecordingError as error:
        # A suffix such as .ecg or .dat is also used by formats that another package reads, or that none does.
        added = match_format(added_formats(), path, start)
        if added and added is not form:
            return open_guarded(added, path, fs, lead)
        if known := match_signature(start):
            raise RecordingError(f"{error}; {known.refusal}") from None
        raise


def read_recording(path: Path, fs: float | None = None, lead: str | None = None) -> Recording:
    """The best ECG lead of a file, or the one called `lead`."""
    return best_lead(read_leads(path, fs, lead))
