"""Results on standard output: JSON, sentences and plain tables."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TextIO

from afml.display import format_table, tabulate_metrics

output: TextIO = sys.stdout


def say(text: str = "") -> None:
    """Print a line of the result, with what the terminal cannot show replaced."""
    encoding = output.encoding or "utf-8"
    print(text.encode(encoding, errors="replace").decode(encoding), file=output, flush=True)


def show_json(value: object) -> None:
    """Print one JSON value."""
    import json

    say(json.dumps(value, indent=2, allow_nan=False))


def show_table(headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print aligned columns."""
    say(format_table(headings, rows))


def show_metrics(metrics: Mapping[str, float], prefixes: Mapping[str, str]) -> None:
    """Print the main metrics, with a column for each heading whose prefix has any."""
    show_table(*tabulate_metrics(metrics, prefixes))
