"""Which of the scored recordings a folder's earlier decisions are about, whatever they were called then."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path, PureWindowsPath

from afml.errors import AfmlError
from afml.review.log import Source
from afml.review.results import Results, Scored
from afml.review.sources import Sources, exists

# A recording that is gone is sought under other names too, if no more than this many have its length.
_MOST_READ = 2000


class Matcher:
    """Compares by content, but reads only the files that could match: a folder of results may name 100,000."""

    def __init__(self, results: Results, sources: Sources) -> None:
        self._sources = sources
        self._by_length: dict[int, list[Scored]] = defaultdict(list)
        self._by_file_name: dict[str, list[Scored]] = defaultdict(list)
        self._now: dict[int, Source | None] = {}
        for scored in results.scored:
            self._by_length[round(scored.duration_s)].append(scored)
            self._by_file_name[_name_file(scored.row["path"])].append(scored)

    def find(self, source: Source) -> list[tuple[Scored, Source]]:
        """The scored recordings with this content, each with the source as it would be at their place."""
        found = list(self._compare(source, self._by_file_name[_name_file(source.path)]))
        alike = self._by_length[round(source.duration_s)]
        if not found and len(alike) <= _MOST_READ and not self.is_in_place(source):
            found = list(self._compare(source, alike))
        return found

    def is_in_place(self, source: Source) -> bool:
        """Whether the file at a source's path still holds what was labelled."""
        now = self._identify(Path(source.path), source.duration_s)
        return now is not None and now.content == source.content

    def _compare(self, source: Source, candidates: Iterable[Scored]) -> Iterator[tuple[Scored, Source]]:
        for scored in candidates:
            if scored.number not in self._now:
                self._now[scored.number] = self._identify(self._sources.locate(scored), scored.duration_s)
            now = self._now[scored.number]
            if now and now.key == source.key:
                yield scored, replace(source, path=now.path, stamp=now.stamp)

    def _identify(self, path: Path | None, duration_s: float) -> Source | None:
        try:
            return self._sources.identify(path, duration_s) if path and exists(path) else None
        except (AfmlError, OSError):
            return None


def _name_file(path: str) -> str:
    return PureWindowsPath(path).name  # which splits at either kind of slash
