"""The finished recordings of a scoring job, kept in its output folder so that a killed job can go on."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from afml.ecg.timeline import Timeline
from afml.errors import AfmlError

_FILE = ".afml-journal"


@dataclass(frozen=True)
class Scored:
    """One input's rows. `key` changes with its files, the model and the options; a failed input has no timeline."""

    key: str
    summary: dict[str, Any]
    episodes: list[dict[str, Any]]
    timeline: Timeline | None


class Journal:
    """Results by record name."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def holds(self, record: str, key: str) -> bool:
        """Whether this very input was scored without error."""
        query = "SELECT 1 FROM scored WHERE record = ? AND key = ? AND p_af IS NOT NULL"
        return self._connection.execute(query, (record, key)).fetchone() is not None

    def put(self, scored: Scored) -> None:
        """Keep a result, in a transaction of its own."""
        timeline = scored.timeline
        arrays = (
            (timeline.p_af.tobytes(), timeline.usable.tobytes(), timeline.af.tobytes())
            if timeline is not None
            else (None,) * 3
        )
        row = (scored.summary["record"], scored.key, json.dumps([scored.summary, scored.episodes]), *arrays)
        self._connection.execute("INSERT OR REPLACE INTO scored VALUES (?, ?, ?, ?, ?, ?)", row)

    def get(self, record: str) -> Scored:
        """A result that was kept."""
        _, key, rows, p_af, usable, af = self._connection.execute(
            "SELECT * FROM scored WHERE record = ?", (record,)
        ).fetchone()
        timeline = (
            Timeline(np.frombuffer(p_af, np.float32), np.frombuffer(usable, bool), np.frombuffer(af, bool))
            if p_af
            else None
        )
        summary, episodes = json.loads(rows)
        return Scored(key, summary, episodes, timeline)


@contextmanager
def open_journal(folder: Path) -> Iterator[Journal]:
    """The folder's journal, which only one job can have open. A damaged one is begun afresh."""
    try:
        try:
            connection = _connect(folder / _FILE)
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorname not in ("SQLITE_NOTADB", "SQLITE_CORRUPT"):
                raise
            for file in folder.glob(f"{_FILE}*"):
                file.unlink()
            connection = _connect(folder / _FILE)
        with closing(connection):
            yield Journal(connection)
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorname == "SQLITE_BUSY":
            raise AfmlError(f"another afml score is writing to {folder}") from error
        raise AfmlError(
            f"cannot write to {folder}: {error}; if the disk is full, make room and run the command again"
        ) from error


def _connect(path: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(path, timeout=2, isolation_level=None)
    try:
        connection.executescript(
            "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; BEGIN EXCLUSIVE;"
            "CREATE TABLE IF NOT EXISTS scored"
            " (record TEXT PRIMARY KEY, key TEXT, rows TEXT, p_af BLOB, usable BLOB, af BLOB); COMMIT;"
        )
    except sqlite3.DatabaseError:
        connection.close()
        raise
    return connection
