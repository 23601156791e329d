"""Results as tables: aligned text for a terminal, and HTML for a notebook."""

import html
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

Table = tuple[Sequence[str], Sequence[Sequence[Any]]]  # headings, and rows
_MAIN_METRICS = (
    "sensitivity", "specificity", "ppv", "f1", "accuracy", "auroc", "auprc", "brier", "coverage", "af_cleared",
    "flagged", "burden_error", "false_episodes_per_day", "episode_sensitivity", "episode_ppv",
)  # fmt: skip


class Tabular(ABC):
    """A result that shows as a table. A dataclass needs `repr=False` to keep that."""

    @abstractmethod
    def table(self) -> Table:
        """Its headings and rows."""

    def caption(self) -> str:
        """A sentence to go under the table."""
        return ""

    def to_pandas(self) -> Any:
        """The table as a `pandas.DataFrame`."""
        import pandas

        headings, rows = self.table()
        return pandas.DataFrame(rows, columns=headings)

    def __repr__(self) -> str:
        return f"{format_table(*self.table())}\n{self.caption()}".strip("\n")

    def _repr_html_(self) -> str:
        headings, rows = self.table()
        head = _format_html_row("th", headings)
        body = "".join(_format_html_row("td", row) for row in rows)
        return f"<table><thead>{head}</thead><tbody>{body}</tbody></table><p>{html.escape(self.caption())}</p>"


def printable(text: str) -> str:
    """Text without control characters, which a file's name could use to rewrite the terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)


def format_table(headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Aligned columns: numbers to the right, fractions to three places, and None as a dash."""
    table = [list(row) for row in rows]
    lines = [list(headings), *([_format_cell(cell) for cell in row] for row in table)]
    for column in range(len(headings)):
        width = max(len(line[column]) for line in lines)
        is_numeric = any(isinstance(row[column], int | float) for row in table)
        for line in lines:
            line[column] = line[column].rjust(width) if is_numeric else line[column].ljust(width)
    return "\n".join("  ".join(line).rstrip() for line in lines)


def with_interval(metrics: Mapping[str, float], name: str) -> str | None:
    """A metric with its 95% interval, or None if it is undefined."""
    if name not in metrics:
        return None
    interval = f" ({metrics[f'{name}_low']:.3f}-{metrics[f'{name}_high']:.3f})" if f"{name}_low" in metrics else ""
    return f"{metrics[name]:.3f}{interval}"


def tabulate_metrics(metrics: Mapping[str, float], prefixes: Mapping[str, str]) -> Table:
    """The main metrics, with a column for each heading whose prefix has any."""
    columns = {
        heading: [with_interval(metrics, prefix + name) for name in _MAIN_METRICS]
        for heading, prefix in prefixes.items()
    }
    filled = {heading: cells for heading, cells in columns.items() if any(cells)}
    rows = zip(_MAIN_METRICS, *filled.values(), strict=True)
    return ["", *filled], [row for row in rows if any(row[1:])]


def _format_cell(cell: Any) -> str:
    if cell is None:
        return "-"
    return f"{cell:.3f}" if isinstance(cell, float) else printable(str(cell))


def _format_html_row(tag: str, cells: Iterable[Any]) -> str:
    return "<tr>" + "".join(f"<{tag}>{html.escape(_format_cell(cell))}</{tag}>" for cell in cells) + "</tr>"
