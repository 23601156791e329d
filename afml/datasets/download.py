"""Getting databases from PhysioNet, or from a mirror at `$AFML_PHYSIONET_URL`."""

import logging
import os
import shutil
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path, PurePosixPath

from filelock import FileLock

from afml.datasets.catalogue import CATALOGUE, DEMO, Database, Excerpt
from afml.datasets.simulator import write_cohort
from afml.datasets.wfdb_writer import write_record
from afml.ecg.annotations import encode_annotations, read_annotations
from afml.ecg.rhythm import Beats
from afml.errors import AfmlError, redact
from afml.files import atomic_path, cache_home, data_home, hash_files
from afml.progress import track
from afml.readers import read_leads

log = logging.getLogger(__name__)

_CHECKSUMS = "SHA256SUMS.txt"
_ANNOTATION_SUFFIXES = (".hea", ".atr", ".qrs", ".qrsc")
_ATTEMPTS = 4


def locate_database(database: Database) -> Path:
    """Where a database is, or would be, kept."""
    return cache_home() / "demo-1" if database.name == DEMO else data_home() / database.folder_name


def fetch_database(database: Database, signals: bool = True) -> Path:
    """Download a database, or what is missing or damaged of it.

    A new database gets its name only once it is complete, and an interrupted download goes on where it stopped.
    """
    folder = locate_database(database)
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(folder.with_name(f".{folder.name}.lock")):
        if folder.is_dir() and (database.excerpt or database.name == DEMO):
            return folder
        target = folder if folder.is_dir() else folder.with_name(f".{folder.name}.download")
        try:
            if database.name == DEMO:
                write_cohort(target, noise=True)
            elif database.excerpt:
                _cut_excerpts(database.excerpt, target)
            else:
                _download_files(database, target, signals)
        except ConnectionError as error:
            raise AfmlError(
                f"cannot download {database.name}: {error}. Offline, put its files in {folder}, or set AFML_DATA to the"
                f" folder that holds {folder.name}"
            ) from error
        target.rename(folder)
    return folder


def _download_files(database: Database, folder: Path, signals: bool, records: tuple[str, ...] = ()) -> None:
    base = f"{os.environ.get('AFML_PHYSIONET_URL', 'https://physionet.org/files').rstrip('/')}/{database.remote}"
    _download(f"{base}/{_CHECKSUMS}", folder / _CHECKSUMS, None)
    wanted = {}
    for line in (folder / _CHECKSUMS).read_text(encoding="utf-8", errors="replace").splitlines():
        checksum, _, name = line.strip().partition(" ")
        path = PurePosixPath(name.strip(" *"))
        if path.is_absolute() or ".." in path.parts or "\\" in name or (records and path.stem not in records):
            continue
        is_record = path.suffix in _ANNOTATION_SUFFIXES or (signals and path.suffix == ".dat")
        if str(path) in (database.archive, database.labels_file) or (is_record and not database.archive):
            wanted[str(path)] = checksum.lower()
    if not wanted:
        raise ConnectionError(f"{redact(base)}/{_CHECKSUMS} lists none of its files")

    def complete(name: str) -> None:
        if not ((folder / name).is_file() and hash_files(folder / name) == wanted[name]):
            _download(f"{base}/{name}", folder / name, wanted[name])

    with ThreadPoolExecutor(4) as pool:
        list(track(pool.map(complete, wanted), f"Fetching {database.name}", len(wanted)))
    if database.archive:
        with zipfile.ZipFile(folder / database.archive) as archive:
            for name in archive.namelist():
                if name.endswith((".hea", ".mat")):
                    with atomic_path(folder / PurePosixPath(name).name) as partial:
                        partial.write_bytes(archive.read(name))


def _download(url: str, target: Path, checksum: str | None) -> None:
    """Download one file, trying again after a fault that may pass."""
    import requests

    for attempt in range(_ATTEMPTS):
        try:
            with requests.get(url, stream=True, timeout=(10, 60)) as response, atomic_path(target) as partial:
                response.raise_for_status()
                with partial.open("wb") as file:
                    file.writelines(response.iter_content(1 << 20))
                if checksum and hash_files(partial) != checksum:
                    raise requests.RequestException("wrong checksum")
            return
        except requests.RequestException as error:
            status = error.response.status_code if error.response is not None else None
            cause = (
                f"HTTP {status}"
                if status
                else "no connection"
                if isinstance(error, requests.ConnectionError)
                else str(error)
            )
            if attempt == _ATTEMPTS - 1 or status in (401, 403, 404):
                raise ConnectionError(redact(f"{cause} for {url}")) from None
            log.info("%s: %s; trying again", target.name, redact(cause))
            time.sleep(0.25 * 2**attempt)


def _cut_excerpts(excerpt: Excerpt, folder: Path) -> None:
    whole = folder / ".whole"
    _download_files(CATALOGUE[excerpt.parent], whole, True, excerpt.records)
    for header in sorted(whole.glob("*.hea")):
        leads = read_leads(header)
        fs = leads[0].fs
        signals = {f"ECG{index + 1}": lead.read(0, excerpt.seconds) for index, lead in enumerate(leads)}
        write_record(
            folder / header.stem, signals, fs, f"the first {excerpt.seconds} s of {excerpt.parent}/{header.stem}"
        )
        annotations = read_annotations(header.with_suffix(".atr"), fs)
        early = annotations.beats.times_s < excerpt.seconds
        beats = Beats(annotations.beats.times_s[early], annotations.beats.symbols[early])
        marks = [mark for mark in annotations.rhythms if mark[0] < excerpt.seconds]
        (folder / f"{header.stem}.atr").write_bytes(encode_annotations(fs, marks, beats))
    shutil.rmtree(whole)
