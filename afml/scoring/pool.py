"""A `map` over a pool of processes, which end with their parent."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

from afml.errors import AfmlError

Item = TypeVar("Item")
Output = TypeVar("Output")


def map_in_processes(processes: int, function: Callable[[Item], Output], items: Iterable[Item]) -> Iterator[Output]:
    """Results in order. Only a few items are submitted ahead, so that memory does not grow with their number."""
    pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"), _follow_parent)
    ahead: deque[Future[Output]] = deque()
    try:
        for item in items:
            ahead.append(pool.submit(function, item))
            if len(ahead) > 3 * processes:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()
    except BrokenProcessPool:
        raise AfmlError("a scoring process died, perhaps for want of memory; run the command again to go on") from None
    finally:
        pool.shutdown(wait=not ahead, cancel_futures=True)


def _follow_parent() -> None:
    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent reports an interruption
    threading.Thread(target=wait, daemon=True).start()
