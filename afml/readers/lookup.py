"""Which format a file is of: one of afml's own, or one that another package adds."""

import importlib
import logging
import pkgutil
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from afml.readers import formats
from afml.readers.contract import Format

log = logging.getLogger(__name__)

ENTRY_POINT = "afml.readers"


@cache
def own_formats() -> tuple[Format, ...]:
    """The `FORMAT` of each module in `afml.readers.formats`."""
    names = sorted(module.name for module in pkgutil.iter_modules(formats.__path__))
    return tuple(importlib.import_module(f"{formats.__name__}.{name}").FORMAT for name in names)


@cache
def added_formats() -> tuple[Format, ...]:
    """The formats of other packages. Listing them reads every installed package's metadata, so ask for them last."""
    from importlib.metadata import entry_points

    found = []
    for entry in sorted(entry_points(group=ENTRY_POINT), key=lambda entry: entry.name):
        try:
            loaded = entry.load()
        except Exception as error:  # one broken package must not stop the other formats
            log.warning("the reader %s cannot be loaded (%s)", entry.name, type(error).__name__)
            continue
        if isinstance(loaded, Format):
            found.append(loaded)
        else:
            log.warning("the reader %s is not an afml.readers.contract.Format", entry.name)
    return tuple(found)


def match_format(candidates: Sequence[Format], path: Path, start: bytes) -> Format | None:
    """The format that recognises a file or, failing that, the one that lists its suffix."""
    for candidate in candidates:
        if recognises(candidate, path, start):
            return candidate
    return match_suffix(candidates, path)


def match_suffix(candidates: Sequence[Format], path: Path) -> Format | None:
    """The format that lists a file's suffix."""
    suffix = path.suffix.lower()
    return next((candidate for candidate in candidates if suffix in candidate.suffixes), None)


def find_format(path: Path, start: bytes) -> Format | None:
    """The format of a file that begins with `start`. afml's own come first."""
    return match_format(own_formats(), path, start) or match_format(added_formats(), path, start)


def recognises(candidate: Format, path: Path, start: bytes) -> bool:
    """Whether a format recognises a file by its content."""
    if candidate.recognise is None:
        return False
    try:
        return candidate.recognise(path, start)
    except Exception as error:  # its message may quote the file
        log.debug("the %s reader failed to look at %s (%s)", candidate.name, path.name, type(error).__name__)
        return False
