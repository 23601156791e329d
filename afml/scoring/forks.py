"""Working on one long recording in forked processes. Threads would spend much of their time waiting for the GIL."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from afml.parallel import follow_parent, map_ahead

Item = TypeVar("Item")
Output = TypeVar("Output")

# The readers of these open the file for each read. One that holds it open would share its position with the forks.
_READ_IN_PLACE = (".hea", ".edf", ".bdf", ".rec", ".ecg", ".ishne", ".npy")
_AHEAD_PER_FORK = 4
_inherited: list[Callable[[Any], Any]] = []  # in a fork, the function that it serves


def can_fork(path: Path) -> bool:
    """Whether forks can safely read this file: on Linux, and with no other thread that could hold a lock."""
    is_in_place = path.suffix.lower() in _READ_IN_PLACE and path.is_file()
    return sys.platform == "linux" and threading.active_count() == 1 and is_in_place


def map_in_forks(count: int, function: Callable[[Item], Output], items: Iterable[Item]) -> Iterator[Output]:
    """`map` on copies of this process. They start at once, and inherit a function that could not be pickled."""
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    with ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _begin, (function,)) as pool:
        yield from map_ahead(lambda item: pool.submit(_call, item), items, _AHEAD_PER_FORK * count)


def _begin(function: Callable[[Any], Any]) -> None:
    follow_parent()
    _inherited.append(function)


def _call(item: Any) -> Any:
    return _inherited[0](item)
