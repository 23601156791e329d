"""Progress on standard error: a bar on a terminal, and an occasional log line elsewhere."""

import logging
import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

log = logging.getLogger(__name__)
Item = TypeVar("Item")

_QUIET_START_S = 2.0
_LOG_EVERY_S = 15.0
_open_bars = 0


def track(items: Iterable[Item], description: str, total: int) -> Iterator[Item]:
    """Yield the items. Nothing shows for work that is over in two seconds, or where afml's log is silent."""
    remaining, done = iter(items), 0
    due = time.monotonic() + _QUIET_START_S
    for item in remaining:
        yield item
        done += 1
        if time.monotonic() < due or done == total or not log.isEnabledFor(logging.INFO):
            continue
        if sys.stderr.isatty():
            if not _open_bars:
                yield from _draw_bar(remaining, description, total, done)
        else:
            log.info("%s: %d of %d", description, done, total)
            due = time.monotonic() + _LOG_EVERY_S


def _draw_bar(items: Iterator[Item], description: str, total: int, done: int) -> Iterator[Item]:
    global _open_bars
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    _open_bars += 1
    try:
        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            yield from bar.track(items, total, completed=done, description=escape(description))
    finally:
        _open_bars -= 1
