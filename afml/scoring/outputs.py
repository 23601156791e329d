"""The files that `afml score` writes."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from afml.ecg.annotations import encode_annotations
from afml.ecg.result import Result
from afml.ecg.timeline import Timeline
from afml.files import atomic_path, write_atomically
from afml.scoring.journal import Scored
from afml.tables import format_csv

SUMMARY, EPISODES, TIMELINE = "summary.csv", "episodes.csv", "timeline.parquet"
SUMMARY_COLUMNS = (
    "record", "path", "status", "error", "lead", "fs", "duration_s", "usable_s", "af_s", "af_burden", "af_probability",
    "verdict", "episodes", "longest_episode_s", "model", "warnings", "needs_review", "review_reason", "start_time",
)  # fmt: skip
EPISODE_COLUMNS = ("record", "onset_s", "offset_s", "mean_probability", "mean_heart_rate", "onset_time")
_ROW_GROUP = 1 << 16


def write_annotations(path: Path, result: Result) -> None:
    """WFDB rhythm marks: `(AFIB` in episodes, `(NOISE` in other unusable time, and `(N` for all the rest."""
    states = np.where(result.in_episode(), 2, ~result.timeline.usable)
    changes = np.flatnonzero(np.diff(states, prepend=-1))
    write_atomically(
        path, encode_annotations(result.fs, ((float(at), ("N", "NOISE", "AFIB")[states[at]]) for at in changes))
    )


def write_tables(folder: Path, results: Iterable[Scored]) -> None:
    """Write the three tables, a recording at a time. They get their names when all are whole, the summary last."""
    import pyarrow.parquet as pq

    with (
        atomic_path(folder / SUMMARY) as summary_path,
        atomic_path(folder / EPISODES) as episodes_path,
        atomic_path(folder / TIMELINE) as timeline_path,
        summary_path.open("w", encoding="utf-8", newline="") as summary,
        episodes_path.open("w", encoding="utf-8", newline="") as episodes,
        timeline_path.open("wb") as timeline_file,
        pq.ParquetWriter(
            timeline_file, _build_table([]).schema, store_schema=False, use_dictionary=["record"]
        ) as timeline,
    ):
        summary.write(format_csv(SUMMARY_COLUMNS, []))
        episodes.write(format_csv(EPISODE_COLUMNS, []))
        for group in _group(results):
            summary.write(format_csv(SUMMARY_COLUMNS, (scored.summary for scored in group), header=False))
            episodes.write(
                format_csv(EPISODE_COLUMNS, (row for scored in group for row in scored.episodes), header=False)
            )
            timeline.write_table(
                _build_table([(s.summary["record"], s.timeline) for s in group if s.timeline is not None])
            )


def _group(results: Iterable[Scored]) -> Iterator[list[Scored]]:
    group: list[Scored] = []
    seconds = 0
    for scored in results:
        group.append(scored)
        seconds += 100 + len(scored.timeline or ())
        if seconds >= _ROW_GROUP:
            yield group
            group, seconds = [], 0
    yield from [group] * bool(group)


def _build_table(timelines: list[tuple[str, Timeline]]) -> Any:
    """Arrays are made from raw buffers because `pyarrow.array` imports pandas, which takes longer than a strip."""
    import pyarrow as pa

    def wrap(parts: Iterable[NDArray[Any]], dtype: Any) -> Any:
        values = np.concatenate([np.empty(0, dtype), *parts]).astype(dtype)
        content = np.packbits(values, bitorder="little") if dtype is bool else values
        return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, pa.py_buffer(content)])

    names = [name.encode() for name, _ in timelines]
    offsets = np.cumsum([0, *map(len, names)], dtype=np.int32)
    dictionary = pa.Array.from_buffers(
        pa.string(), len(names), [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(names))]
    )
    owners = wrap((np.full(len(timeline), index) for index, (_, timeline) in enumerate(timelines)), np.int32)
    columns = {
        "record": pa.DictionaryArray.from_arrays(owners, dictionary),
        "time_s": wrap((np.arange(len(t)) for _, t in timelines), np.int32),
    }
    columns |= {
        name: wrap((getattr(t, name) for _, t in timelines), dtype)
        for name, dtype in (("p_af", np.float32), ("usable", bool), ("af", bool))
    }
    return pa.Table.from_arrays(list(columns.values()), list(columns))
