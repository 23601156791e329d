"""`afml evaluate`."""

from pathlib import Path
from typing import Annotated

import typer

from afml.cli import options
from afml.cli.printing import say, show_json, show_metrics, show_table
from afml.errors import UsageError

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
    if (annotations is None) != (annotator is None) or (annotations and model):
        raise UsageError("give either --model, or both --annotations and --annotator")
    from dataclasses import asdict

    from afml.experiments.evaluate.evaluation import evaluate_annotations, evaluate_model
    from afml.experiments.registry.resolve import resolve_model

    if annotations and annotator:
        result = evaluate_annotations(annotations, annotator, data, bool(flutter_is_af))
    else:
        result = evaluate_model(resolve_model(model), data, flutter_is_af, beats)
    summary = result.summary
    if as_json:
        return show_json(
            {"run_id": result.run_id, "left_out": result.left_out}
            | {k: v for k, v in asdict(summary).items() if k != "curves"}
        )
    show_metrics(summary.metrics, {f"{len(summary.patients)} patients, by {summary.unit} (95% interval)": ""})
    rates = ["sensitivity", "specificity", "f1"]
    if len(summary.databases) > 1:
        say()
        show_table(
            ["database", "by", *rates],
            ([row["database"], row["unit"], *map(row.get, rates)] for row in summary.databases),
        )
    say()
    show_table(
        ["worst patients", "false AF", "missed AF", "accuracy"],
        ([r["patient"], round(r["fp"]), round(r["fn"]), r["accuracy"]] for r in summary.patients[:_WORST]),
    )
    say()
    show_table(
        ["true rhythm", f"{summary.unit}s", "called AF", "rate"],
        ([r["rhythm"], round(r["total"]), round(r["called_af"]), r["rate"]] for r in summary.false_positives),
    )
    return say(f"\nRun {result.run_id} has the full tables and the plots.")
