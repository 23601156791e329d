"""`afml leaderboard`."""

from pathlib import Path
from typing import Annotated

import typer

from afml.cli import options
from afml.cli.printing import say, show_json, show_table
from afml.display import with_interval


def leaderboard(
    data: Annotated[str | None, typer.Option(help="Only runs on this data.")] = None,
    metric: Annotated[str, typer.Option(help="The metric to rank by, with test_ or cv_.")] = "test_f1",
    html: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a page with ROC curves and intervals.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Rank the runs that share data and split."""
    from afml.experiments.registry.leaderboard import group_rows, rank_runs, write_page

    rows = rank_runs(data, metric)
    if html:
        write_page(html, rows, metric)
    if as_json:
        return show_json(rows)
    others = [
        name
        for name in (f"{metric.partition('_')[0]}_{name}" for name in ("sensitivity", "specificity", "auroc"))
        if name != metric
    ]
    for heading, members in group_rows(rows).items():
        say(heading)
        show_table(
            ["rank", "method", "version", f"{metric} (95% interval)", *others, "run"],
            (
                [
                    row["rank"],
                    row["method"],
                    " @".join([str(row["version"] or "-"), *row["aliases"]]),
                    with_interval(row["metrics"], metric),
                    *map(row["metrics"].get, others),
                    row["run_id"][:8],
                ]
                for row in members
            ),
        )
        say()
    return say(
        "Choose with `afml promote --best`, which does not look at the test patients."
        if rows
        else "There are no finished runs yet."
    )
