"""`--data`: database names and folders, joined by commas, as one dataset."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from afml.datasets.catalogue import CATALOGUE, DEMO, Database
from afml.datasets.download import fetch_database, locate_database
from afml.datasets.folder import Contents, describe_folder, read_folder
from afml.datasets.record import Record
from afml.ecg.rhythm import Kind
from afml.errors import AfmlError, UsageError
from afml.files import hash_values

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Dataset:
    """Labelled records. `name` holds no paths, and `digest` changes with any sample, label or patient."""

    name: str
    records: tuple[Record, ...]

    @cached_property
    def digest(self) -> str:
        """A hash that does not depend on the order in which the sources were named."""
        return hash_values(sorted((record.patient, record.fingerprint()) for record in self.records))[:16]

    @property
    def simulated(self) -> bool:
        """Whether any record is simulated."""
        return any(record.simulated for record in self.records)


def load_dataset(data: str = DEMO) -> Dataset:
    """Read a dataset, fetching the named databases that are missing. A damaged record is an error."""
    records: list[Record] = []
    names: list[str] = []
    for source in split_sources(data):
        contents = read_folder(*locate_source(source))
        _insist_on_records(source, contents)
        name = contents.name
        while name in names:  # two folders of one name
            name += "+"
        records += contents.records if name == contents.name else [replace(r, database=name) for r in contents.records]
        names.append(name)
    return Dataset(",".join(sorted(names)), tuple(sorted(_join_copies(records), key=lambda record: record.id)))


def split_sources(data: str) -> list[str]:
    """The sources that `--data` names."""
    sources = (
        [data] if data and Path(data).is_dir() else list(dict.fromkeys(filter(None, map(str.strip, data.split(",")))))
    )
    if not sources:
        raise UsageError("--data names no database or folder")
    return sources


def locate_source(source: str, fetch: bool = True) -> tuple[Path, Database]:
    """The folder of one source and how to read it. A folder named as a database is read as that database."""
    if source in CATALOGUE:
        database = CATALOGUE[source]
        folder = locate_database(database)
        if not folder.is_dir():
            if not fetch and source != DEMO:
                raise AfmlError(f"{source} is not in {folder}; get it with `afml data fetch {source}`")
            fetch_database(database)
        return folder, database
    folder = Path(source).expanduser()
    if not folder.is_dir():
        raise UsageError(f"{source!r} is neither a folder nor a database; the databases are: {', '.join(CATALOGUE)}")
    own, known = describe_folder(folder), CATALOGUE.get(folder.resolve().name)
    return folder, known if known and known.remote and not own.labels_file else own


def summarise(records: Sequence[Record]) -> dict[str, float]:
    """Counts of records and patients, labelled hours, and minutes of AF."""
    return {
        "records": len(records),
        "with_signal": sum(record.has_signal for record in records),
        "patients": len({record.patient for record in records if record.noise_stretch is None}),
        "af_patients": len({record.patient for record in records if record.count_stated_seconds()[Kind.AF]}),
        "hours": round(sum(int(record.count_stated_seconds()[Kind.SINUS :].sum()) for record in records) / 3600, 2),
        "af_minutes": round(sum(int(record.seconds_by_kind[Kind.AF]) for record in records) / 60, 1),
    }


def list_some(names: Iterable[str], most: int = 8) -> str:
    """The first few names, and how many more there are."""
    listed = list(names)
    return ", ".join(listed[:most]) + (f" and {len(listed) - most} more" if len(listed) > most else "")


def _insist_on_records(source: str, contents: Contents) -> None:
    if contents.problems:
        problems = list_some((f"{name} ({problem})" for name, problem in contents.problems.items()), 3)
        raise AfmlError(f"{source} has records that cannot be used: {problems}. `afml data check` lists them all")
    if not contents.records:
        raise AfmlError(
            f"{source} has no labelled recordings: add rhythm annotations (.atr), or a labels.csv of record,label"
        )
    if contents.unlabelled:
        log.warning("%s: left out for want of a label: %s", source, list_some(contents.unlabelled))


def _join_copies(records: list[Record]) -> list[Record]:
    """Patients who share a recording, under whatever name, are one patient."""
    merged: dict[str, str] = {}

    def root(patient: str) -> str:
        while patient in merged:
            patient = merged[patient]
        return patient

    owners: dict[str, str] = {}
    for record in records:
        first, second = sorted((root(owners.setdefault(record.digest, record.patient)), root(record.patient)))
        if first != second:
            log.warning("%s and %s share a recording, so they count as one patient", first, second)
            merged[second] = first
    return [replace(record, patient=root(record.patient)) if record.patient in merged else record for record in records]
