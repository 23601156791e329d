"""Opening a recording's file, whatever its format."""

from pathlib import Path

from afml.ecg.leads import best_lead
from afml.ecg.recording import Recording
from afml.errors import RecordingError
from afml.readers.wfdb_header import read_header
from afml.readers.wfdb_record import read_wfdb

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


def signal_files(path: Path) -> list[Path]:
    """The files that hold the samples of the recording at `path`, its main file."""
    return read_header(path).data_files() if path.suffix.lower() == ".hea" else [path]


def read_leads(path: Path, fs: float | None = None, lead: str | None = None) -> list[Recording]:
    """The ECG leads of a file, or the one called `lead`. `fs` is used only where the file does not state its rate."""
    path = main_file(path)
    if not path.is_file():
        raise RecordingError("there is no such file")
    with path.open("rb") as file:
        start = file.read(8)
    suffix = path.suffix.lower()
    if not start:
        raise RecordingError("the file is empty")
    if suffix == ".hea":
        return read_wfdb(path, lead)
    if start == b"ISHNE1.0":
        from afml.readers.ishne import read_ishne

        return read_ishne(path, lead)
    if suffix in (".edf", ".bdf", ".rec") or start == b"\xffBIOSEMI":
        from afml.readers.edf import read_edf

        return read_edf(path, lead)
    if suffix in (".npy", ".npz"):
        from afml.readers.numpy_array import read_numpy

        return read_numpy(path, fs, lead)
    if suffix in TEXT_SUFFIXES:
        from afml.readers.text import read_text

        return read_text(path, fs, lead)
    if suffix in SIGNAL_SUFFIXES:
        raise RecordingError(f"the WFDB header {path.stem}.hea is missing")
    raise RecordingError("not a format that afml reads: WFDB, EDF, BDF, ISHNE, CSV, TSV or NumPy")


def read_recording(path: Path, fs: float | None = None, lead: str | None = None) -> Recording:
    """The best ECG lead of a file, or the one called `lead`."""
    return best_lead(read_leads(path, fs, lead))
