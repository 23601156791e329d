"""The folder of labels: the decisions of every review that used it, and the dataset that they make."""

import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from afml.errors import AfmlError, UsageError, describe
from afml.review.findings import Findings
from afml.review.labels import LABELS, ForeignLabelsError, format_labels, write_labels
from afml.review.log import Decision, Log, Source

_LOCK = ".decisions.lock"
_LOCK_WAIT_S = 20


class LabelFolder:
    """Findings and the latest source of each recording, by its key. Use them, and `add`, inside `hold`."""

    def __init__(self, path: Path) -> None:
        if path.exists() and not path.is_dir():
            raise UsageError(f"--labels must be a folder, and {path} is a file")
        path.mkdir(parents=True, exist_ok=True)
        self.path = path.absolute()
        self.log = Log(self.path)
        self.findings: dict[str, Findings] = defaultdict(Findings)
        self.sources: dict[str, Source] = {}
        self.decisions: dict[str, Decision] = {}  # by id, also those that were undone
        self.standing: dict[str, Decision] = {}  # the decisions that were not undone, by id, oldest first
        self.changed: set[str] = set()  # the keys of recordings whose files now hold something else
        self.trouble = ""  # why labels.csv is behind the decisions, if it is
        self._key_at: dict[str, str] = {}  # by path: a file that was replaced is labelled as what it held last
        self._threads = threading.RLock()
        self._processes = FileLock(self.path / _LOCK, timeout=_LOCK_WAIT_S)

    @contextmanager
    def hold(self) -> Iterator[None]:
        """Keep other threads and servers out, and take in what they have decided."""
        try:
            with self._threads, self._processes:
                self._catch_up()
                yield
        except Timeout:
            raise AfmlError(f"another afml review keeps {self.path} locked") from None

    def add(self, decision: Decision) -> None:
        """Put a decision on the disk. It stands even if `labels.csv` cannot follow, which `trouble` then explains."""
        self.log.append(decision)
        self._catch_up()
        try:
            self.write_dataset()
        except (ForeignLabelsError, OSError) as error:
            self.trouble = f"Decisions are saved, but {LABELS} is behind them: {describe(error)}."

    def write_dataset(self) -> None:
        """Bring `labels.csv` up to date."""
        write_labels(self.path, format_labels(self.list_labelled()))
        self.trouble = ""

    def list_labelled(self) -> list[tuple[Source, Findings]]:
        """The recordings of the dataset, in the order in which they were first decided on."""
        return [
            (source, self.findings[key])
            for key, source in self.sources.items()
            if self.findings[key].labels and self._key_at[source.path] == key and key not in self.changed
        ]

    def _catch_up(self) -> None:
        for decision in self.log.read_new():
            key = decision.source.key
            if decision.action == "undo":
                self._take_back(decision.undoes or "", key)
                continue
            self.sources[key] = decision.source
            self._key_at[decision.source.path] = key
            self.changed.discard(key)
            if decision.action != "found":
                self.decisions[decision.id] = decision
                self.standing[decision.id] = decision
                self.findings[key].add(decision)

    def _take_back(self, undone: str, key: str) -> None:
        self.standing.pop(undone, None)
        remaining = Findings()
        for decision in self.findings[key].decisions:
            if decision.id != undone:
                remaining.add(decision)
        self.findings[key] = remaining
