"""What data is here, and what is wrong with it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from afml.datasets.catalogue import CATALOGUE, DEMO, Database
from afml.datasets.dataset import locate_source, split_sources, summarise
from afml.datasets.download import locate_database
from afml.datasets.folder import read_folder
from afml.datasets.record import Record
from afml.ecg.blocks import cut_blocks
from afml.ecg.rhythm import Kind
from afml.errors import RecordingError
from afml.progress import track


def describe_catalogue() -> list[dict[str, str]]:
    """Each database, and how much of it is on this machine."""
    return [
        {
            "name": d.name,
            "title": d.title,
            "state": _describe_state(d),
            "folder": str(locate_database(d)),
            "licence": d.licence,
            "notes": d.notes,
        }
        for d in CATALOGUE.values()
    ]


def check_sources(sources: Sequence[str]) -> list[dict[str, Any]]:
    """Read every record of some sources, or of all that are here. Problems stop training; warnings do not."""
    present = [d.name for d in CATALOGUE.values() if _describe_state(d) != "no" and not d.stored_as]
    reports = []
    for source in [one for group in sources for one in split_sources(group)] or present:
        folder, database = locate_source(source, fetch=False)
        contents = read_folder(folder, database)
        warnings = dict.fromkeys(contents.unlabelled, "it has no label, and is left out")
        if not contents.records and not contents.problems:
            contents.problems["*"] = "there are no labelled recordings: add rhythm annotations (.atr) or a labels.csv"
        for record in track(contents.records, f"Checking {database.name}", len(contents.records)):
            try:
                warnings |= {record.name: doubt} if (doubt := _find_doubt(record)) else {}
            except RecordingError as error:
                contents.problems[record.name] = str(error)
        reports.append(
            {"data": database.name, **summarise(contents.records), "problems": contents.problems, "warnings": warnings}
        )
    return reports


def _find_doubt(record: Record) -> str | None:
    if record.rhythm.onsets_s[-1] > record.duration_s + 2:
        return "its rhythm annotations go on past the end of the signal"
    if record.seconds_by_kind[Kind.UNKNOWN] > record.duration_s / 2:
        return "more than half of it has no rhythm label"
    if record.has_signal and not record.seconds_by_kind[Kind.NOISE]:
        usable = np.concatenate([block.usable for block in cut_blocks(record.open())]).mean()
        return f"only {usable:.0%} of it is usable" if usable < 0.25 else None
    return None


def _describe_state(database: Database) -> str:
    folder = locate_database(database)
    if database.name == DEMO:
        return "yes"
    if not folder.is_dir():
        return "no"
    return "yes" if any(path.suffix in (".dat", ".mat") for path in folder.rglob("*")) else "annotations"
