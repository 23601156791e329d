"""WFDB records. Formats 16 and 212, which nearly all ECG uses, are decoded here for speed; `wfdb` reads the rest."""

from functools import partial
from pathlib import Path

import numpy as np

from afml.ecg.arrays import Floats, Ints
from afml.ecg.recording import Recording, check_size
from afml.errors import RecordingError
from afml.readers.binary import Reader, read_bytes, read_interleaved, read_pieces, to_millivolts
from afml.readers.channels import pick_channels
from afml.readers.contract import Format
from afml.readers.wfdb_header import Header, parse_header, read_header, read_segment

_BYTES_PER_SAMPLE = {8: 1, 16: 2, 24: 3, 32: 4, 61: 2, 80: 1, 160: 2, 212: 1.5, 310: 4 / 3, 311: 4 / 3}
_FLAC = (508, 516, 524)
_DIFFERENCES = 8


def read_wfdb(path: Path, lead: str | None) -> list[Recording]:
    """The ECG leads of the record whose header is `path`."""
    header = read_header(path)
    if header.segments:
        return _join_segments(header, lead)
    chosen = pick_channels([signal.channel for signal in header.signals], lead)
    recordings = []
    for index in chosen:
        signal = header.signals[index]
        n_samples = _count_frames(header, index) * signal.per_frame
        recordings.append(
            Recording(path.stem, header.fs * signal.per_frame, n_samples, signal.channel.name, _open(header, index))
        )
    return recordings


def _count_frames(header: Header, index: int) -> int:
    """The record's length, checked against the size of one signal's file."""
    signal = header.signals[index]
    file = header.path.with_name(signal.file)
    if not file.is_file():
        raise RecordingError(f"the signal file {signal.file} is missing")
    if signal.format in _FLAC:
        import soundfile

        try:
            present = soundfile.info(str(file)).frames // signal.per_frame
        except RuntimeError:
            raise RecordingError(f"{signal.file} is not a readable FLAC file") from None
    elif signal.format in _BYTES_PER_SAMPLE:
        width = sum(other.per_frame for other in header.signals if other.file == signal.file)
        present = int(max(0, file.stat().st_size - signal.offset) / _BYTES_PER_SAMPLE[signal.format] + 1e-6) // width
    else:
        raise RecordingError(f"{signal.format} is not a WFDB signal format")
    if present < header.n_frames:
        raise RecordingError(
            f"{signal.file} is truncated: it holds {present} of the header's {header.n_frames} samples"
        )
    return header.n_frames or present


def _open(header: Header, index: int) -> Reader:
    signal = header.signals[index]
    sharing = [i for i, other in enumerate(header.signals) if other.file == signal.file]
    if signal.format not in (16, 212) or any(
        header.signals[i].per_frame > 1 or header.signals[i].skew for i in sharing
    ):
        return partial(_read_with_wfdb, header, index)
    file, width, column = header.path.with_name(signal.file), len(sharing), sharing.index(index)
    step_mv = (signal.channel.millivolts or 1) / signal.gain

    def read(start: int, stop: int) -> Floats:
        if signal.format == 16:
            digital = read_interleaved(file, signal.offset, "<i2", width, column, start, stop)
            return to_millivolts(digital, signal.baseline, step_mv, -32768)
        return to_millivolts(
            _read_212(file, signal.offset, width, column, start, stop), signal.baseline, step_mv, -2048
        )

    return read


def _read_212(file: Path, offset: int, width: int, column: int, start: int, stop: int) -> Ints:
    """Format 212 packs two 12-bit samples into three bytes."""
    first, last = start * width // 2 * 2, stop * width
    content = read_bytes(file, offset + first * 3 // 2, ((last - first) * 3 + 1) // 2) + b"\0\0"
    triples = np.frombuffer(content, np.uint8, len(content) // 3 * 3).reshape(-1, 3)

    def unpack(half: int) -> Ints:
        high = (triples[:, 1] >> 4 if half else triples[:, 1] & 15).astype(np.int16)
        return (high << 12 >> 4) | triples[:, 2 * half]

    if width == 2:
        return unpack(column)[: stop - start]
    return np.stack([unpack(0), unpack(1)], axis=1).ravel()[start * width - first + column : last - first : width]


def _read_with_wfdb(header: Header, index: int, start: int, stop: int) -> Floats:
    import wfdb

    signal = header.signals[index]
    first, last = start // signal.per_frame, -(-stop // signal.per_frame)
    if signal.format == _DIFFERENCES:  # each sample is a sum from the start of the file
        first = 0
    try:
        record = wfdb.rdrecord(
            str(header.path.resolve().with_suffix("")),
            sampfrom=first,
            sampto=last if header.n_frames else None,  # wfdb takes no end for a header without a length
            channels=[index],
            smooth_frames=False,
            return_res=32,
        )
    except Exception as error:  # wfdb raises plain Exception, among others
        raise RecordingError(f"{signal.file} cannot be decoded") from error
    skipped = start - first * signal.per_frame
    return record.e_p_signal[0][skipped : skipped + stop - start] * (signal.channel.millivolts or 1)


def _join_segments(header: Header, lead: str | None) -> list[Recording]:
    """Each lead across all the segments, NaN in gaps and where a segment lacks it."""
    parts: list[tuple[int, int, Header]] = []
    position = 0
    for name, length in header.segments:
        if name != "~" and length:
            parts.append((position, position + length, read_segment(header.path.with_name(f"{name}.hea"))))
        position += length
    signals = list({signal.channel.name: signal for *_, part in parts for signal in part.signals}.values())

    recordings = []
    for chosen in pick_channels([signal.channel for signal in signals], lead):
        name, per_frame = signals[chosen].channel.name, signals[chosen].per_frame
        check_size(header.fs * per_frame, position * per_frame)
        pieces = []
        for first, last, part in parts:
            names = [signal.channel.name for signal in part.signals]
            if name in names:
                index = names.index(name)
                if _count_frames(part, index) < last - first or part.signals[index].per_frame != per_frame:
                    raise RecordingError(f"the segment {part.path.name} does not match the record's header")
                pieces.append((first * per_frame, last * per_frame, _open(part, index)))
        recordings.append(
            Recording(header.path.stem, header.fs * per_frame, position * per_frame, name, partial(read_pieces, pieces))
        )
    return recordings


def _open_record(path: Path, fs: float | None, lead: str | None) -> list[Recording]:
    if path.suffix.lower() != ".hea":
        raise RecordingError(f"the WFDB header {path.stem}.hea is missing")
    return read_wfdb(path, lead)


def _list_parts(path: Path, content: bytes) -> list[str]:
    if path.suffix.lower() != ".hea":
        return []
    own = [f"{path.stem}.dat", f"{path.stem}.mat"]
    try:
        header = parse_header(path, content)
    except RecordingError:
        return own
    return own + [signal.file for signal in header.signals] + [segment.name for segment in header.segment_paths()]


FORMAT = Format("WFDB", _open_record, (".hea", ".dat", ".mat"), list_parts=_list_parts)
