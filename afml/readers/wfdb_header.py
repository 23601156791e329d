"""WFDB headers: enough of them to know a record's files, size and channels without importing `wfdb`."""

import re
from dataclasses import dataclass
from pathlib import Path

from afml.ecg.recording import MAX_CHANNELS, check_size
from afml.errors import RecordingError
from afml.readers.channels import Channel

LARGEST_HEADER = 1 << 22
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_RECORD_LINE = re.compile(
    rf"[^\s/]+(?:/(?P<segments>\d{{1,9}}))?\s+(?P<signals>\d{{1,9}})"
    rf"(?:\s+(?P<fs>{_NUMBER})(?:/\S+)?(?:\s+(?P<length>\d{{1,30}})(?:\s.*)?)?)?"
)
_SIGNAL_LINE = re.compile(
    r"(?P<file>[^\s/\\\0]+)\s+(?P<format>\d{1,3})(?:x(?P<per_frame>\d{1,9}))?(?::(?P<skew>\d{1,9}))?(?:\+(?P<offset>\d{1,15}))?"
    rf"(?:\s+(?P<gain>{_NUMBER})(?:\((?P<baseline>-?\d{{1,15}})\))?(?:/(?P<unit>\S*))?"
    r"(?:\s+\d+(?:\s+(?P<zero>-?\d{1,15})(?:\s+-?\d+(?:\s+-?\d+(?:\s+\d+)?)?)?)?)?(?:\s+(?P<name>.*))?)?"
)
_SEGMENT_LINE = re.compile(r"(?P<name>[^\s/\\\0]+)\s+(?P<length>\d{1,30})")
_DEFAULT_FS, _DEFAULT_GAIN = 250.0, 200.0  # both set by the format's specification


@dataclass(frozen=True)
class Signal:
    """One signal line."""

    channel: Channel
    file: str
    format: int
    per_frame: int
    skew: int
    offset: int
    gain: float
    baseline: int


@dataclass(frozen=True)
class Header:
    """A header; `n_frames` is 0 where it gives no length. It has either signals or segments."""

    path: Path
    fs: float
    n_frames: int
    signals: tuple[Signal, ...]
    segments: tuple[tuple[str, int], ...]

    def segment_paths(self) -> list[Path]:
        """The headers of the segments that are not gaps."""
        return [self.path.with_name(f"{name}.hea") for name, _ in self.segments if name != "~"]

    def data_files(self) -> list[Path]:
        """The files besides this header that hold the record."""
        files = [self.path.with_name(signal.file) for signal in self.signals if signal.file != "~"]
        for path in self.segment_paths():
            files += [path, *read_segment(path).data_files()]
        return list(dict.fromkeys(files))


def read_header(path: Path) -> Header:
    """Parse a header and check what it claims against afml's limits."""
    with path.open("rb") as file:
        return parse_header(path, file.read(LARGEST_HEADER))


def parse_header(path: Path, content: bytes) -> Header:
    """The header at `path`, from its bytes."""
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("latin-1")
    lines = [line for line in map(str.strip, text.splitlines()) if line and not line.startswith("#")]
    if not lines or not (record := _RECORD_LINE.fullmatch(lines[0])):
        raise RecordingError(f"{path.name} is {'not a WFDB header' if content else 'empty'}")
    fs, n_frames = float(record["fs"] or _DEFAULT_FS), int(record["length"] or 0)
    check_size(fs, n_frames, int(record["signals"]))

    count, pattern = (
        (int(record["segments"]), _SEGMENT_LINE) if record["segments"] else (int(record["signals"]), _SIGNAL_LINE)
    )
    fields = [match for line in lines[1 : count + 1] if (match := pattern.fullmatch(line))]
    if len(fields) < count:
        raise RecordingError(f"{path.name} is truncated or damaged: {len(fields)} of its {count} entries can be read")
    if record["segments"]:
        segments = tuple((match["name"], int(match["length"])) for match in fields)
        n_frames = sum(length for _, length in segments)
        check_size(fs, n_frames)
        return Header(path, fs, n_frames, (), segments)
    signals = tuple(_parse_signal(match, index) for index, match in enumerate(fields[:MAX_CHANNELS]))
    return Header(path, fs, n_frames, signals, ())


def read_segment(path: Path) -> Header:
    """The header of one segment of a multi-segment record."""
    if not path.is_file():
        raise RecordingError(f"the segment header {path.name} is missing")
    header = read_header(path)
    if header.segments:
        raise RecordingError(f"the segment {path.name} has segments of its own")
    return header


def _parse_signal(match: re.Match[str], index: int) -> Signal:
    return Signal(
        channel=Channel(match["name"] or f"signal {index + 1}", match["unit"] or "mV"),
        file=match["file"],
        format=int(match["format"]),
        per_frame=int(match["per_frame"] or 1) or 1,
        skew=int(match["skew"] or 0),
        offset=int(match["offset"] or 0),
        gain=float(match["gain"] or 0) or _DEFAULT_GAIN,
        baseline=int(match["baseline"] or match["zero"] or 0),
    )
