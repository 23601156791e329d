"""Reading a folder of labelled recordings, a catalogued database or a user's own, into records."""

from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

from afml.datasets import ptbxl, vitaldb
from afml.datasets.catalogue import Database
from afml.datasets.challenge import read_diagnosis
from afml.datasets.labels import Label, read_labels
from afml.datasets.record import Record
from afml.datasets.simulator import SIMULATED_MARK
from afml.ecg.annotations import Annotations, read_annotations
from afml.ecg.rhythm import UNKNOWN, Rhythm
from afml.errors import AfmlError, RecordingError, describe
from afml.files import hash_files, hash_values
from afml.readers import read_leads, signal_files
from afml.readers.discovery import find_recordings
from afml.readers.wfdb_header import read_header

NOISE_STRETCHES = 5
_FIRST_MARK_S = 2.0  # a first rhythm mark this early holds from the start


@dataclass
class Contents:
    """What a folder holds: its records, what is wrong with others by name, and the recordings without a label."""

    records: list[Record] = field(default_factory=list)
    problems: dict[str, str] = field(default_factory=dict)
    unlabelled: list[str] = field(default_factory=list)


def describe_folder(folder: Path) -> Database:
    """The conventions of a user's own folder."""
    name = folder.resolve().name
    labels = next((path.name for path in folder.iterdir() if path.name.lower() == "labels.csv"), "")
    return Database(
        name,
        name,
        "",
        lambda record: f"{name}/{record}",
        unmarked="N",
        beat_annotators=("atr", "qrs"),
        labels_file=labels,
    )


def read_folder(folder: Path, database: Database) -> Contents:
    """Read every record's header and labels, and check its signal files."""
    paths = find_recordings([folder])
    if database.name == "vitaldb-arrhythmia":
        paths = [path for path in paths if vitaldb.is_beat_table(path)]
    elif database.remote:  # PhysioNet's folders also hold notes, and superseded or derived copies of records
        paths = [path for path in paths if path.suffix == ".hea" and path.parent.name not in ("old", "x_mitdb")]
    paths = [path for path in paths if not database.only or path.stem in database.only]
    paths = [path for path in paths if path.stem not in database.left_out]
    if database.labels_file == ptbxl.TABLE:
        labels = ptbxl.read_table(folder / ptbxl.TABLE)
        at_100_hz = {path.stem.removesuffix("_lr") for path in paths if path.stem.endswith("_lr")}
        paths = [path for path in paths if path.stem.removesuffix("_hr") not in at_100_hz]
    else:
        labels = read_labels(folder / database.labels_file) if database.labels_file else {}
    stems = Counter(path.stem for path in paths)

    contents, unused = Contents(), set(labels)
    for path in paths:
        relative = path.relative_to(folder)
        names = (relative.as_posix(), relative.with_suffix("").as_posix(), path.name, path.stem, f"{path.stem}.dat")
        key = next((name for name in names if name in labels), "")
        unused.discard(key)
        name = path.stem if stems[path.stem] == 1 else relative.as_posix()
        try:
            record = _read_record(path, name, database, labels.get(key, Label(None)))
        except (AfmlError, OSError) as error:
            if key or path.suffix == ".hea":
                contents.problems[name] = describe(error)
                continue
            record = None
        if record is None:
            contents.unlabelled.append(name)
        else:
            contents.records += _cut_noise(record) if name in database.noise_records else [record]
    if not database.signals_optional and any(record.has_signal for record in contents.records):
        # Beside records that have their signals, one without is damaged, not a record of beats alone.
        lost = {r.name: files[0] for r in contents.records if not r.has_signal and (files := signal_files(r.path))}
        contents.problems |= {name: f"the signal file {file.name} is missing" for name, file in lost.items()}
        contents.records = [record for record in contents.records if record.name not in lost]
    if not database.remote:  # a catalogued database may be present in part
        for name in sorted(unused):
            padded = next((stem for stem in stems if stem.lstrip("0") == name), None)
            hint = f" (is it {padded}, and did a spreadsheet drop the leading zeros?)" if padded else ""
            contents.problems[name] = f"it is in {database.labels_file} but there is no such recording{hint}"
    return contents


def _read_record(path: Path, name: str, database: Database, label: Label) -> Record | None:
    if vitaldb.is_beat_table(path):
        return _read_beat_table(path, name, database)
    header = read_header(path) if path.suffix == ".hea" else None
    if header:
        stated = read_diagnosis(path)
        label = replace(
            label, rhythm=label.rhythm or stated.rhythm, age=label.age or stated.age, sex=label.sex or stated.sex
        )
    beat_paths = [
        file for annotator in database.beat_annotators if (file := path.with_suffix(f".{annotator}")).is_file()
    ]
    rhythm_path = path.with_suffix(".atr")
    is_noise = name in database.noise_records
    if not (label.rhythm or is_noise or rhythm_path.is_file() or database.remote):
        return None

    files = signal_files(path)
    has_signal = not (header and beat_paths) or any(file.is_file() for file in files)
    if has_signal or header is None:
        lead = read_leads(path, label.fs, label.lead)[0]
        fs, duration_s = header.fs if header else lead.fs, lead.duration_s
    else:
        fs, duration_s = header.fs, header.n_frames / header.fs

    annotations = {file: read_annotations(file, fs) for file in {*beat_paths, rhythm_path} if file.is_file()}
    beats_path = next((file for file in beat_paths if len(annotations[file].beats.times_s)), None)
    last_beat_s = float(annotations[beats_path].beats.times_s[-1]) if beats_path else 0.0
    if not has_signal and beats_path is None:
        raise RecordingError(
            f"the signal file {files[0].name} is missing" if files else "it has neither signals nor beats"
        )
    duration_s = duration_s or last_beat_s + 1

    marked = annotations.get(rhythm_path)
    whole = label.rhythm is not None and not (marked and marked.rhythms)
    if whole or is_noise:
        rhythm = Rhythm.constant(label.rhythm or "NOISE")
    elif database.rhythm_of:
        rhythm = Rhythm.constant(database.rhythm_of(name))
    elif marked is None and (database.unmarked != "AFIB" or database.labels_file):
        raise RecordingError(
            f"it has no label: {database.labels_file or rhythm_path.name} is missing or does not list it"
        )
    else:
        rhythm = _build_rhythm(marked, database.unmarked, last_beat_s + 1 if database.labels_end_with_beats else None)
    return Record(
        database=database.name,
        name=name,
        patient=label.patient or database.patient(name),
        path=path.absolute(),
        fs=fs,
        duration_s=duration_s,
        rhythm=rhythm,
        digest=hash_files(
            *([file for file in files if file.is_file()] if has_signal or not beats_path else [beats_path])
        ),
        has_signal=has_signal,
        whole=whole,
        beats_path=beats_path and beats_path.absolute(),
        lead=label.lead,
        simulated=header is not None and SIMULATED_MARK.encode() in path.read_bytes(),
        calibration=hash_values(fs, duration_s, label.lead, header and header.signals),
        age=label.age,
        sex=label.sex,
    )


def _read_beat_table(path: Path, name: str, database: Database) -> Record:
    annotations = vitaldb.read_beat_table(path)
    duration_s = float(annotations.beats.times_s[-1])
    return Record(
        database=database.name,
        name=name,
        patient=database.patient(name),
        path=path.absolute(),
        fs=vitaldb.FS,
        duration_s=duration_s,
        rhythm=_build_rhythm(annotations, UNKNOWN, duration_s),
        digest=hash_files(path),
        has_signal=False,
        beats_path=path.absolute(),
    )


def _build_rhythm(annotations: Annotations | None, unmarked: str, end_s: float | None) -> Rhythm:
    marks = list(annotations.rhythms) if annotations else []
    if marks and marks[0][0] <= _FIRST_MARK_S and (unmarked == UNKNOWN or marks[0][0] <= 0):
        marks[0] = (0.0, marks[0][1])
    else:
        marks.insert(0, (0.0, unmarked))
    if end_s is not None:
        marks = [mark for mark in marks if mark[0] < end_s] + [(end_s, UNKNOWN)]
    return Rhythm(tuple(time_s for time_s, _ in marks), tuple(name for _, name in marks))


def _cut_noise(record: Record) -> list[Record]:
    """Noise belongs to no patient, so stretches of it are split instead."""
    length_s = record.duration_s // NOISE_STRETCHES
    return [
        replace(
            record,
            name=f"{record.name}-{index + 1}",
            patient=f"{record.path.parent.name}/noise-{index + 1}",
            duration_s=length_s,
            digest=hash_values(record.digest, index),
            noise_stretch=index,
            start_s=index * length_s,
        )
        for index in range(NOISE_STRETCHES)
    ]
