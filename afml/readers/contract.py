"""What a reader is: a way to recognise a file, and a way to open it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from afml.ecg.recording import Recording

START_BYTES = 1 << 14  # how much of a file `recognise` is shown: enough to get past the comments of an XML file


@dataclass(frozen=True)
class Format:
    """A file format that afml reads.

    `open(path, fs, lead)` returns the file's ECG leads in millivolts, or the one called `lead`. `fs` is for a file that
    does not state its rate. A file that cannot be read raises `RecordingError`, in words that do not quote the file.

    `recognise(path, start)` says whether a file that begins with the bytes `start` is of this format, whatever else
    claims its suffix. It must be quick, and must not open `path`, which may lie in an archive.
    A file that no format recognises goes to the one that lists its suffix in `suffixes`, in lower case.

    A format whose recordings are several files has `list_parts(path, content)`, the names of the files beside `path`
    that may belong to it. If `content` spells those names, `rename_parts(content, rename)` spells each as
    `rename(name)`, so that copies from an archive find each other.
    """

    name: str
    open: Callable[[Path, float | None, str | None], list[Recording]]
    suffixes: tuple[str, ...] = ()
    recognise: Callable[[Path, bytes], bool] | None = None
    list_parts: Callable[[Path, bytes], list[str]] | None = None
    rename_parts: Callable[[bytes, Callable[[str], str]], bytes] | None = None
