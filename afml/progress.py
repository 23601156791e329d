"""Progress on standard error: a bar on a terminal, and an occasional log line elsewhere."""

import logging
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

log = logging.getLogger(__name__)
Item = TypeVar("Item")

_QUIET_START_S = 2.0
_LOG_EVERY_S = 15.0
_MOST_LINES = 200  # about this many at most for work that takes days
_open_bars = 0


def track(items: Iterable[Item], description: str, total: int) -> Iterator[Item]:
    """Yield the items. Nothing shows for work that is over in two seconds, or where afml's log is silent."""
    remaining = iter(items)
    due = time.monotonic() + _QUIET_START_S
    for done, item in enumerate(remaining, 1):
        yield item
        if time.monotonic() < due or done == total or not log.isEnabledFor(logging.INFO):
            continue
        if not sys.stderr.isatty():
            log.info("%s: %d of %d", description, done, total)
            due = time.monotonic() + _LOG_EVERY_S
        elif not _open_bars:
            from rich.markup import escape

            with _open_bar() as bar:
                yield from bar.track(remaining, total, completed=done, description=escape(description))


class TimeLeft:
    """One bar for long work whose caller knows best how much time is left. It shows from the first `update`."""

    def __init__(self, description: str) -> None:
        self._description = description
        self._stack = ExitStack()
        self._bar: Any = None
        self._due = time.monotonic() + _LOG_EVERY_S

    def update(self, share_done: float, left_s: float) -> None:
        """Show how far the work is."""
        if not log.isEnabledFor(logging.INFO):
            return
        left = f"about {format_duration(left_s)} left"
        if sys.stderr.isatty():
            self._draw(share_done, left)
        elif time.monotonic() >= self._due:
            log.info("%s: %.0f%%, %s", self._description, 100 * share_done, left)
            self._due = time.monotonic() + max(_LOG_EVERY_S, left_s / _MOST_LINES)

    def close(self) -> None:
        """Take the bar away."""
        self._stack.close()

    def _draw(self, share_done: float, left: str) -> None:
        if self._bar is None:
            from rich.progress import BarColumn, TaskProgressColumn

            columns = ("{task.description}", BarColumn(), TaskProgressColumn(), "{task.fields[left]}")
            self._bar = self._stack.enter_context(_open_bar(*columns))
            self._bar.add_task(self._description, total=1, left=left)
        self._bar.update(self._bar.task_ids[0], completed=share_done, left=left)


def format_duration(seconds: float) -> str:
    """A rough time, in the largest unit of which there are two."""
    for unit, length_s in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length_s:
            return f"{seconds / length_s:.0f} {unit}"
    return f"{max(1, seconds):.0f} s"


def format_size(size: float) -> str:
    """Bytes as megabytes or gigabytes."""
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{size / 1e6:.1f} MB"


@contextmanager
def _open_bar(*columns: Any) -> Iterator[Any]:
    """A Rich progress display. While it is open, afml's log lines are printed above it."""
    global _open_bars
    from rich.console import Console
    from rich.progress import Progress

    terminal = sys.stderr
    handlers = [handler for handler in logging.getLogger("afml").handlers if isinstance(handler, logging.StreamHandler)]
    handlers = [handler for handler in handlers if handler.stream is terminal]
    _open_bars += 1
    try:
        with Progress(
            *columns, console=Console(file=terminal, soft_wrap=True), transient=True, redirect_stdout=False
        ) as bar:
            for handler in handlers:
                handler.setStream(sys.stderr)
            yield bar
    finally:
        _open_bars -= 1
        for handler in handlers:
            handler.setStream(terminal)
