"""ISHNE Holter files. The header's fields of name and birth date are never parsed."""

import struct
from functools import partial
from pathlib import Path

from afml.ecg.arrays import Floats
from afml.ecg.recording import Recording, check_size
from afml.errors import RecordingError
from afml.readers.binary import read_bytes, read_interleaved, read_start, to_millivolts
from afml.readers.channels import Channel, pick_channels
from afml.readers.contract import Format

_HEADER_SIZE = 522
_MOST_LEADS = 12
_LEADS = dict(
    enumerate(
        ["X", "Y", "Z", "I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6", "ES", "AS", "AI"], 2
    )
)
_LEAD_FAULT = -32768


def read_ishne(path: Path, lead: str | None) -> list[Recording]:
    """The leads of a file."""
    if read_start(path, 8) != b"ISHNE1.0":
        raise RecordingError("not an ISHNE file")
    header = read_bytes(path, 0, _HEADER_SIZE)
    variable_size, claimed, _, offset = struct.unpack_from("<4I", header, 10)
    (count,), (fs,) = struct.unpack_from("<H", header, 156), struct.unpack_from("<H", header, 272)
    codes, steps_nv = struct.unpack_from("<12h", header, 158), struct.unpack_from("<12h", header, 206)
    if not 0 < count <= _MOST_LEADS:
        raise RecordingError(
            f"the header gives {count} leads; the format's limit is {_MOST_LEADS}"
            if count
            else "the file has no signals"
        )
    check_size(fs, claimed // count)
    offset = offset if offset >= _HEADER_SIZE else _HEADER_SIZE + variable_size
    present = max(0, path.stat().st_size - offset) // (2 * count)
    # Makers disagree on whether the header counts the samples of one lead or of all.
    if present < claimed and present != claimed // count:
        check_size(fs, claimed)
        raise RecordingError(f"the file is truncated: it holds {present} of the header's {claimed} samples")

    def read(index: int, start: int, stop: int) -> Floats:
        step_mv = steps_nv[index] * 1e-6 if steps_nv[index] > 0 else 1e-3
        return to_millivolts(read_interleaved(path, offset, "<i2", count, index, start, stop), 0, step_mv, _LEAD_FAULT)

    names = [_LEADS.get(codes[index], f"lead {index + 1}") for index in range(count)]
    chosen = range(count) if lead is None else pick_channels([Channel(name) for name in names], lead)
    return [Recording(path.stem, fs, min(present, claimed or present), names[i], partial(read, i)) for i in chosen]


FORMAT = Format(
    "ISHNE",
    lambda path, fs, lead: read_ishne(path, lead),
    (".ecg", ".ishne"),
    lambda path, start: start.startswith(b"ISHNE1.0"),
)
