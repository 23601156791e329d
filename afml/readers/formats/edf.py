"""EDF, EDF+ and BDF.

Libraries for these formats refuse headers with harmless faults, or load the whole file. This reads only the fields
that the samples depend on, so the patient's name and the dates are never even parsed.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from afml.ecg.arrays import Floats, Ints
from afml.ecg.recording import MAX_CHANNELS, Recording, check_size
from afml.errors import RecordingError
from afml.readers.binary import read_bytes, spread_over_gaps, to_millivolts
from afml.readers.channels import Channel, pick_channels
from afml.readers.contract import Format

_FIELDS = {
    "label": 16, "transducer": 80, "unit": 8, "physical minimum": 8, "physical maximum": 8, "digital minimum": 8,
    "digital maximum": 8, "filter": 80, "samples per record": 8,
}  # fmt: skip
_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_RECORD_ONSET = re.compile(rb"[+-]\d{1,12}(?:[.,]\d*)?(?=[\x14\x15])")
_SPARE_CHANNELS = 8  # room for annotation channels, which do not count towards the limit


@dataclass(frozen=True)
class _Layout:
    """Where the samples are. `starts[i]` is the byte in each data record at which signal `i` begins."""

    path: Path
    offset: int
    sample_size: int
    starts: list[int]

    def read_records(self, signal: int, first: int, last: int) -> Iterator[Ints]:
        """One signal's bytes in a range of data records, a few megabytes at a time."""
        size = self.starts[-1]
        step = max(1, (1 << 24) // size)
        for at in range(first, last, step):
            content = read_bytes(self.path, self.offset + at * size, min(step, last - at) * size)
            yield (
                np.frombuffer(content, np.uint8)
                .reshape(-1, size)[:, self.starts[signal] : self.starts[signal + 1]]
                .copy()
            )


def read_edf(path: Path, lead: str | None) -> list[Recording]:
    """The ECG leads of a file."""
    with path.open("rb") as file:
        fixed = file.read(256)
    is_bdf = fixed[1:8] == b"BIOSEMI"
    if not is_bdf and _decode(fixed[:8]) not in ("0", "0.0", ""):
        raise RecordingError("not an EDF or BDF file")
    if len(fixed) < 256:
        raise RecordingError("the file is truncated within its header")
    count = int(_parse(_decode(fixed[252:256]), "number of signals"))
    if count <= 0:
        raise RecordingError("the file has no signals")
    if count > MAX_CHANNELS + _SPARE_CHANNELS:
        check_size(1, 0, count)
    table, at, fields = read_bytes(path, 256, 256 * count), 0, {}
    for name, width in _FIELDS.items():
        fields[name] = [_decode(table[at + i * width : at + (i + 1) * width]) for i in range(count)]
        at += width * count

    per_record = [int(_parse(text, "samples per record")) for text in fields["samples per record"]]
    signals = [i for i in range(count) if fields["label"][i] not in _ANNOTATIONS and per_record[i]]
    chosen = [
        signals[i] for i in pick_channels([Channel(fields["label"][i], fields["unit"][i]) for i in signals], lead)
    ]
    record_s, claimed = (
        _parse(_decode(fixed[244:252]), "record duration"),
        int(_parse(_decode(fixed[236:244]) or "-1", "number of records")),
    )
    if record_s <= 0 or min(per_record) < 0:
        raise RecordingError("the header's record duration or samples per record are not positive")
    for i in chosen:
        check_size(per_record[i] / record_s, claimed * per_record[i], len(signals))

    sample_size = 3 if is_bdf else 2
    layout = _Layout(path, 256 * (count + 1), sample_size, [sample_size * int(n) for n in np.cumsum([0, *per_record])])
    n_records = _count_records(layout, claimed)
    onsets_s = _read_onsets(layout, fields["label"], n_records) if fixed[195:197] == b"+D" else np.zeros(1)
    resumed = np.flatnonzero(np.diff(onsets_s, prepend=-np.inf) > record_s * 1.001 + 0.002)

    recordings = []
    for i in chosen:
        fs = round(per_record[i] / record_s, 6)
        check_size(fs, int(onsets_s[-1] * fs))
        reader = partial(
            _read_samples, layout, i, per_record[i], *_calibrate({name: values[i] for name, values in fields.items()})
        )
        spread, length = spread_over_gaps(
            reader, resumed * per_record[i], np.round(onsets_s[resumed] * fs).astype(int), n_records * per_record[i]
        )
        recordings.append(Recording(path.stem, fs, length, fields["label"][i] or f"signal {i + 1}", spread))
    return recordings


def _count_records(layout: _Layout, claimed: int) -> int:
    """Devices that were switched off leave the count at -1 or 0, or at what it was some time before."""
    present, rest = divmod(layout.path.stat().st_size - layout.offset, layout.starts[-1])
    if present < max(claimed, 1):
        raise RecordingError(f"the file is truncated: it holds {present} of {max(claimed, 1)} data records")
    return claimed if claimed > 0 and rest else present


def _read_onsets(layout: _Layout, labels: list[str], n_records: int) -> Floats:
    """The start of each data record of a discontinuous file, counted from the first."""
    clock = next((index for index, label in enumerate(labels) if label in _ANNOTATIONS), None)
    if clock is None:
        raise RecordingError("the file is discontinuous but has no annotations to say when its records begin")
    matches = (
        _RECORD_ONSET.match(row[:40].tobytes()) for rows in layout.read_records(clock, 0, n_records) for row in rows
    )
    onsets_s = np.fromiter((float(match[0].replace(b",", b".")) if match else np.nan for match in matches), float)
    if not (np.isfinite(onsets_s).all() and (np.diff(onsets_s) > 0).all()):
        raise RecordingError("the start times of the discontinuous file's records are missing or out of order")
    return onsets_s - onsets_s[0]


def _calibrate(field: dict[str, str]) -> tuple[float, float]:
    """The digital value of 0 mV, and the millivolts of one step. An empty range leaves the samples uncalibrated."""
    low, high, least, most = (
        _parse(field[f"{kind} {end}"] or "0", f"{kind} {end}")
        for kind in ("physical", "digital")
        for end in ("minimum", "maximum")
    )
    if low == high or least == most:
        return 0.0, 1e-3
    step = (high - low) / (most - least)
    return least - low / step, step * (Channel("", field["unit"]).millivolts or 1)


def _read_samples(
    layout: _Layout, signal: int, per_record: int, zero: float, step_mv: float, start: int, stop: int
) -> Floats:
    first = start // per_record
    content = np.concatenate(list(layout.read_records(signal, first, -(-stop // per_record)))).reshape(
        -1, layout.sample_size
    )
    if layout.sample_size == 2:
        digital = content.view("<i2")[:, 0]
    else:
        digital = np.pad(content, ((0, 0), (1, 0))).view("<i4")[:, 0] >> 8
    return to_millivolts(digital[start - first * per_record : stop - first * per_record], zero, step_mv)


def _decode(field: bytes) -> str:
    try:
        text = field.decode()
    except UnicodeDecodeError:
        text = field.decode("latin-1")
    return text.replace("\0", " ").strip()


def _parse(text: str, name: str) -> float:
    try:
        if math.isfinite(value := float(text.replace(",", ".").replace(" ", ""))):
            return value
    except ValueError:
        pass
    raise RecordingError(f"the header is damaged: its {name} is not a number")


FORMAT = Format(
    "EDF",
    lambda path, fs, lead: read_edf(path, lead),
    (".edf", ".bdf", ".rec"),
    lambda path, start: start.startswith(b"\xffBIOSEMI"),
)
