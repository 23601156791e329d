"""A scoring job: many files, into one output folder, going on where an earlier try stopped."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from afml import __version__
from afml.errors import AfmlError, RecordingError, UsageError
from afml.files import PARTIAL_SUFFIX, available_cores, hash_values, write_atomically
from afml.parallel import map_in_processes
from afml.progress import track
from afml.readers import signal_files
from afml.readers.discovery import find_recordings
from afml.scoring.journal import Scored, open_journal
from afml.scoring.model import ONNX, Model
from afml.scoring.outputs import EPISODES, SUMMARY, TIMELINE, write_tables
from afml.scoring.worker import Options, Task, Worker, as_text

log = logging.getLogger(__name__)

INDEX = "index.html"
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
_BATCH_FILES, _BATCH_BYTES = 24, 4 << 20
_POOL_FILES, _POOL_BYTES = 100, 60 << 20  # less than either is done before a pool has started
_LONGEST_NAME = 200


@dataclass(frozen=True)
class JobResult:
    """The rows of `summary.csv`, and how many of them an earlier try had finished."""

    rows: list[dict[str, Any]]
    skipped: int

    def count(self) -> dict[str, int]:
        """The number of recordings with each verdict, and with an error."""
        counts = Counter(row.get("verdict", "error") for row in self.rows)
        return {name: counts[name] for name in ("af", "no_af", "unreadable", "error")}


def score_files(
    paths: Sequence[Path],
    out: Path,
    model: Model,
    options: Options,
    mapper: Mapper | None = None,
    store: Callable[[Path, Scored], None] | None = None,
) -> JobResult:
    """Score files and folders into `out`. `mapper` spreads the work, and `store` is given each result as it comes."""
    tasks = _plan_tasks(paths, out, (__version__, model.digest, model.label, replace(options, report=False)))
    onnx = (model.folder / ONNX).read_bytes()
    worker = Worker(model.method, onnx, model.decision, model.label, model.digest, options, out.absolute(), 1)
    out.mkdir(parents=True, exist_ok=True)
    with open_journal(out) as journal:
        for leftover in (*out.glob(f".*{PARTIAL_SUFFIX}"), *out.glob(f"records/.*{PARTIAL_SUFFIX}")):
            leftover.unlink()
        pending = []
        for task in tasks:
            if not (journal.holds(task.record, task.key) and all(map(Path.exists, worker.list_files(task.record)))):
                pending.append(task)
            elif store:
                store(task.path, journal.get(task.record))
        if len(pending) < len(tasks):
            log.info(
                "skipping %d recordings that were already scored with this model and these options",
                len(tasks) - len(pending),
            )

        results = (scored for batch in _spread(worker, pending, mapper) for scored in batch)
        for scored, task in zip(track(results, "Scoring", len(pending)), pending, strict=True):
            journal.put(scored)
            if store:
                store(task.path, scored)
        write_tables(out, (journal.get(task.record) for task in tasks))
        result = JobResult([journal.get(task.record).summary for task in tasks], len(tasks) - len(pending))
        if options.report:
            from afml.report.pages import render_index

            write_atomically(out / INDEX, render_index(result.rows, result.count(), model.label))
    return result


def _plan_tasks(paths: Sequence[Path], out: Path, settings: object) -> list[Task]:
    files = find_recordings(paths)
    if not files:
        raise AfmlError(f"there are no recordings in {', '.join(map(str, paths))}")
    if out.exists() and not out.is_dir():
        raise UsageError(f"--out must be a folder, and {out} is a file")
    for file in files:
        if file.name in (SUMMARY, EPISODES, TIMELINE) and file.resolve() == (out / file.name).resolve():
            raise UsageError(f"the input {file} would be overwritten; choose another --out")

    stems = [as_text(file.stem).encode()[:_LONGEST_NAME].decode(errors="ignore") or "record" for file in files]
    # Without case, as some file systems are; and a numbered name never takes that of another file.
    reserved, copies, tasks = {stem.casefold() for stem in stems}, Counter[str](), []
    for file, stem in zip(files, stems, strict=True):
        name = stem
        while copies[stem.casefold()] and name.casefold() in reserved:
            copies[stem.casefold()] += 1
            name = f"{stem}-{copies[stem.casefold()]}"
        copies[stem.casefold()] = copies[stem.casefold()] or 1
        reserved.add(name.casefold())
        stamps = _stamp_files(file)
        tasks.append(Task(name, file, sum(stamp[0] for stamp in stamps), hash_values(str(file), stamps, settings)))
    return tasks


def _stamp_files(path: Path) -> list[tuple[int, int, int]]:
    """Size and times of change of a recording's files. Whatever cannot be read here fails again in scoring."""
    try:
        stats = [file.stat() for file in dict.fromkeys((path, *signal_files(path))) if file.exists()]
    except (RecordingError, OSError):
        return []
    return [(stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns) for stat in stats]


def _spread(worker: Worker, tasks: list[Task], mapper: Mapper | None) -> Iterator[list[Scored]]:
    """Many files get a process on each core, with one thread each; a few get all the cores in turn."""
    cores = available_cores()
    many = len(tasks) >= _POOL_FILES or (len(tasks) >= 2 * cores and sum(task.size for task in tasks) >= _POOL_BYTES)
    if mapper is None and many and cores > 1:
        mapper = partial(map_in_processes, cores)
    if mapper is None:
        return map(replace(worker, threads=cores), ([task] for task in tasks))
    return mapper(worker, _batch(tasks, min(_BATCH_FILES, len(tasks) // (4 * cores) + 1)))


def _batch(tasks: list[Task], most: int) -> Iterator[list[Task]]:
    batch: list[Task] = []
    for task in tasks:
        batch.append(task)
        if len(batch) == most or sum(member.size for member in batch) >= _BATCH_BYTES:
            yield batch
            batch = []
    yield from [batch] * bool(batch)
