"""An ordered `map` that works ahead, over threads, processes or anything else that gives futures."""

import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol, TypeVar

from afml.errors import AfmlError

Item = TypeVar("Item")
Output = TypeVar("Output")
Produced = TypeVar("Produced", covariant=True)
_AHEAD_PER_PROCESS = 3  # enough that one slow item does not leave the other processes idle


class Pending(Protocol[Produced]):
    """Work that has been handed out, as a `Future` is."""

    def result(self) -> Produced: ...

    def cancel(self) -> object: ...


def map_ahead(submit: Callable[[Item], Pending[Output]], items: Iterable[Item], ahead: int) -> Iterator[Output]:
    """Results in order. Only `ahead` items are handed out early, so that memory does not grow with their number."""
    pending: deque[Pending[Output]] = deque()
    try:
        for item in items:
            pending.append(submit(item))
            if len(pending) > ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for unwanted in pending:
            unwanted.cancel()


def map_in_threads(threads: int, function: Callable[[Item], Output], items: Iterable[Item]) -> Iterator[Output]:
    """`map` on a pool of threads."""
    with ThreadPoolExecutor(threads) as pool:
        yield from map_ahead(lambda item: pool.submit(function, item), items, threads + 1)


def map_in_processes(processes: int, function: Callable[[Item], Output], items: Iterable[Item]) -> Iterator[Output]:
    """`map` on a pool of processes, which end with their parent."""
    import multiprocessing
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor

    pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"), follow_parent)
    finished = False
    try:
        yield from map_ahead(lambda item: pool.submit(function, item), items, _AHEAD_PER_PROCESS * processes)
        finished = True
    except BrokenProcessPool:
        raise AfmlError("a worker process died, perhaps for want of memory; run the command again to go on") from None
    finally:
        pool.shutdown(wait=finished, cancel_futures=True)


def follow_parent() -> None:
    """Make this worker process end when its parent does."""
    import multiprocessing

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent reports an interruption
    threading.Thread(target=wait, daemon=True).start()
