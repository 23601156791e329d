"""`afml evaluate`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from afml.cli import options
from afml.cli.printing import say, show_json, show_table
from afml.display import Table

if TYPE_CHECKING:
    from afml.evaluation.summary import Summary

_WORST = 5


def evaluate(
    data: options.Data,
    model: options.ModelName = None,
    annotations: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Judge another detector's WFDB annotations.")
    ] = None,
    annotator: Annotated[
        str | None, typer.Option(metavar="EXT", help="The extension of those annotation files.")
    ] = None,
    flutter_is_af: Annotated[
        bool | None,
        typer.Option(help="Count flutter as AF. Default: as the model was trained, else no.", show_default=False),
    ] = None,
    beats: Annotated[str, typer.Option(help="detected, or reference to use the data's beat annotations.")] = "detected",
    as_json: options.AsJson = False,
) -> None:
    """Test a model on patients it has not seen, and log that as a run."""
    from dataclasses import asdict

    from afml.api import evaluation

    result = evaluation.evaluate(
        data, model, annotations=annotations, annotator=annotator, flutter_is_af=flutter_is_af, beats=beats
    )
    if as_json:
        summary = {name: value for name, value in asdict(result.summary).items() if name != "curves"}
        show_json({"run_id": result.run_id, "left_out": result.left_out} | summary)
        return
    for table in (result.table(), *_tabulate_details(result.summary)):
        show_table(*table)
        say()
    say(result.caption())


def _tabulate_details(summary: "Summary") -> Iterator[Table]:
    rates = ["sensitivity", "specificity", "f1"]
    if len(summary.databases) > 1:
        names = ["database", "unit", *rates, "af_cleared", "flagged"]
        yield ["database", "by", *names[2:]], [[row.get(name) for name in names] for row in summary.databases]
    for group, rows in (("heart_rate", summary.heart_rates), ("age", summary.ages), ("sex", summary.sexes)):
        if rows:
            headings = [group.replace("_", " "), "patients", f"AF {summary.unit}s", *rates]
            yield headings, [[r[group], r["patients"], round(r["tp"] + r["fn"]), *map(r.get, rates)] for r in rows]
    yield (
        ["worst patients", "false AF", "missed AF", "accuracy"],
        [[row["patient"], round(row["fp"]), round(row["fn"]), row["accuracy"]] for row in summary.patients[:_WORST]],
    )
    yield (
        ["true rhythm", f"{summary.unit}s", "called AF", "rate"],
        [[row["rhythm"], round(row["total"]), round(row["called_af"]), row["rate"]] for row in summary.false_positives],
    )
