"""Results on standard output: JSON, sentences and plain tables."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TextIO

output: TextIO = sys.stdout


def say(text: str = "") -> None:
    """Print a line of the result, with what the terminal cannot show replaced."""
    encoding = output.encoding or "utf-8"
    print(text.encode(encoding, errors="replace").decode(encoding), file=output, flush=True)


def printable(text: str) -> str:
    """Text without control characters, which a file's name could use to rewrite the terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)


def show_json(value: object) -> None:
    """Print one JSON value."""
    import json

    say(json.dumps(value, indent=2, allow_nan=False))


def show_table(headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print aligned columns: numbers to the right, fractions to three places, and None as a dash."""
    table = [list(row) for row in rows]
    numeric = [any(isinstance(row[column], int | float) for row in table) for column in range(len(headings))]
    lines = [list(headings), *([_format(cell) for cell in row] for row in table)]
    widths = [max(len(line[column]) for line in lines) for column in range(len(headings))]
    for line in lines:
        say(
            "  ".join(
                c.rjust(w) if right else c.ljust(w) for c, w, right in zip(line, widths, numeric, strict=True)
            ).rstrip()
        )


def with_interval(metrics: Mapping[str, float], name: str) -> str | None:
    """A metric with its 95% interval, or None if it is undefined."""
    if name not in metrics:
        return None
    interval = f" ({metrics[f'{name}_low']:.3f}-{metrics[f'{name}_high']:.3f})" if f"{name}_low" in metrics else ""
    return f"{metrics[name]:.3f}{interval}"


def show_metrics(metrics: Mapping[str, float], prefixes: Mapping[str, str]) -> None:
    """Print the main metrics, with a column for each heading whose prefix has any."""
    names = (
        "sensitivity",
        "specificity",
        "ppv",
        "f1",
        "accuracy",
        "auroc",
        "auprc",
        "brier",
        "coverage",
        "burden_error",
        "false_episodes_per_day",
        "episode_sensitivity",
        "episode_ppv",
    )
    columns = {
        heading: [with_interval(metrics, prefix + name) for name in names] for heading, prefix in prefixes.items()
    }
    columns = {heading: cells for heading, cells in columns.items() if any(cells)}
    show_table(["", *columns], (row for row in zip(names, *columns.values(), strict=True) if any(row[1:])))


def _format(cell: Any) -> str:
    return "-" if cell is None else f"{cell:.3f}" if isinstance(cell, float) else printable(str(cell))
