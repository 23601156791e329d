"""`afml score`."""

import os
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from afml.cli import options
from afml.cli.printing import say, show_json, show_table
from afml.display import printable
from afml.errors import UsageError

if TYPE_CHECKING:
    from afml.scoring.job import JobResult
    from afml.scoring.model import Model

_SHOWN = 20


def score(
    paths: Annotated[list[Path], typer.Argument(help="Recordings, or folders to search for them.", readable=False)],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    model: options.ModelName = None,
    fs: Annotated[
        float | None, typer.Option(metavar="HZ", help="The sampling rate of files that do not state one.")
    ] = None,
    lead: Annotated[str | None, typer.Option(metavar="NAME", help="Use this lead, not the best one.")] = None,
    report: Annotated[bool, typer.Option("--report", help="Also write an HTML report.")] = False,
    min_episode: Annotated[
        float,
        typer.Option(
            "--min-episode", "--min_episode", min=0, metavar="SECONDS", help="The shortest episode to report."
        ),
    ] = 30,
    db: Annotated[
        str | None, typer.Option(metavar="URL", envvar="AFML_DB_URL", help="Also write to this SQL database.")
    ] = None,
    ray: options.Ray = None,
    as_json: options.AsJson = False,
    report_if: options.FlagValue = "false",
) -> None:
    """Find AF in recordings.

    Reads WFDB, EDF, BDF, ISHNE, CSV, TSV and NumPy files. Run again, it skips what it has finished.
    """
    from afml.ecg.recording import MAX_FS, MIN_FS
    from afml.experiments.registry.resolve import resolve_model
    from afml.scoring.job import score_files
    from afml.scoring.worker import Options

    report = report or report_if == "true"
    if fs is not None and not MIN_FS <= fs <= MAX_FS:
        raise UsageError(f"--fs must be within the limits of {MIN_FS} to {MAX_FS} Hz")

    def run(resolved: "Model") -> "JobResult":
        mapper, database = None, nullcontext()
        if ray:
            from afml.experiments.cluster import choose_mapper

            mapper = choose_mapper(ray)
        if db:
            from afml.scoring.database import open_database

            database = open_database(db, resolved)  # type: ignore[assignment]
        with database as store:
            return score_files(paths, out, resolved, Options(fs, lead, min_episode, report), mapper, store)

    if os.environ.get("MLFLOW_RUN_ID"):
        from afml.experiments.tracking.score_run import track_scoring

        result = track_scoring(partial(resolve_model, model), run)
    else:
        result = run(resolve_model(model))
    if as_json:
        show_json({"out": str(out), "counts": result.count(), "skipped": result.skipped, "recordings": result.rows})
    else:
        _show(result, out, report)
    if result.count()["error"]:
        raise typer.Exit(1)


def _show(result: "JobResult", out: Path, report: bool) -> None:
    from afml.ecg.result import DISCLAIMER, format_clock

    def describe(row: dict[str, Any]) -> list[Any]:
        burden = None if row["af_burden"] is None else f"{row['af_burden']:.1%}"
        return [
            row["record"][:60],
            row["verdict"],
            burden,
            row["episodes"],
            row["af_probability"],
            format_clock(row["usable_s"]),
            format_clock(row["duration_s"]),
            row["lead"],
        ]

    scored = sorted((row for row in result.rows if row["status"] == "ok"), key=lambda row: -(row["af_burden"] or 0))
    failed = [row for row in result.rows if row["status"] != "ok"]
    if scored:
        show_table(
            ["record", "verdict", "burden", "episodes", "probability", "usable", "length", "lead"],
            map(describe, scored[:_SHOWN]),
        )
        say(f"... and {len(scored) - _SHOWN} more\n" if len(scored) > _SHOWN else "")
    for row in failed[:_SHOWN]:
        print(printable(f"Error: {row['path']}: {row['error']}"))
    counts = ", ".join(f"{count} {name}" for name, count in result.count().items() if count)
    say(f"{counts}. Model: {result.rows[0]['model']}. See {out / ('index.html' if report else 'summary.csv')}")
    say(DISCLAIMER)
