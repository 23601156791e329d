"""Ranking runs, each only against those that were judged on the same records by the same rules."""

import base64
import io
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from afml.datasets.dataset import load_dataset
from afml.errors import UsageError
from afml.evaluation import plots
from afml.experiments.registry.versions import list_versions, read_aliases
from afml.experiments.tracking.runs import KIND, close_abandoned_runs, download_json, search_runs
from afml.experiments.tracking.store import connect
from afml.files import write_atomically
from afml.report.html import render

Row = dict[str, Any]
_PLOTTED = 10


def rank_runs(data: str | None = None, metric: str = "test_f1") -> list[Row]:
    """Finished trainings and evaluations, best first within each `group`; the newest group comes first."""
    if not re.fullmatch(r"(test|cv)_(sensitivity|specificity|ppv|f1|accuracy|balanced_accuracy|auroc|auprc)", metric):
        raise UsageError(f"cannot rank by {metric!r}; use test_ or cv_ before f1, auroc, auprc, accuracy or the like")
    client = connect()
    close_abandoned_runs(client)
    runs = search_runs(client, "attributes.status = 'FINISHED' AND tags.ground LIKE '%'")
    if data is not None:
        named = [run for run in runs if set(run.data.tags["data"].split(",")) == set(map(str.strip, data.split(",")))]
        digest = None if named else load_dataset(data).digest
        runs = named or [run for run in runs if run.data.tags["data_digest"] == digest]
    versions = {version.run_id: number for number, version in list_versions(client).items()}
    aliases = read_aliases(client)

    groups: dict[str, list[Row]] = defaultdict(list)
    for run in sorted(runs, key=lambda run: -run.info.start_time):
        tags = run.data.tags
        evaluated = re.fullmatch(r"models:/af-detector/(\d+)", tags.get("model", ""))
        version = int(evaluated[1]) if evaluated else versions.get(run.info.run_id)
        group = f"{tags['ground']}-{tags['data_digest'][:8]}"
        row = {
            "group": group,
            "method": tags["method"],
            "run_id": run.info.run_id,
            "version": version,
            "kind": tags[KIND],
        }
        row |= {
            "name": run.info.run_name,
            "data": tags["data"],
            "split": tags["split"],
            "simulated": tags["simulated"] == "true",
        }
        row |= {
            "aliases": [alias for alias, target in aliases.items() if target == version],
            "metrics": run.data.metrics,
        }
        groups[group].append(row)
    ranked = (sorted(rows, key=lambda row: -row["metrics"].get(metric, -1)) for rows in groups.values())
    return [{"rank": rank} | row for rows in ranked for rank, row in enumerate(rows, 1)]


def group_rows(rows: Sequence[Row]) -> dict[str, list[Row]]:
    """Ranked rows under a heading for each group."""
    groups: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        notes = [", simulated"] * row["simulated"] + [" (every patient on both sides)"] * (row["split"] == "segment")
        groups[f"{row['data']}: {row['split']} split{''.join(notes)} [{row['group'][:6]}]"].append(row)
    return groups


def write_page(path: Path, rows: Sequence[Row], metric: str) -> None:
    """The leaderboard as one self-contained page, with each group's ROC curves and intervals."""
    client, side, sections = connect(), metric.partition("_")[0], []
    for heading, members in group_rows(rows).items():
        shown = {f"{row['rank']}. {row['method']}": row for row in members[:_PLOTTED] if metric in row["metrics"]}
        summaries = {
            label: download_json(client, row["run_id"], f"{side}/summary.json") for label, row in shown.items()
        }
        curves = {
            label: summary["curves"]["roc"]
            for label, summary in summaries.items()
            if summary and "roc" in summary["curves"]
        }
        values = {label: row["metrics"][metric] for label, row in shown.items()}
        intervals = [
            tuple(row["metrics"].get(f"{metric}_{end}", values[label]) for end in ("low", "high"))
            for label, row in shown.items()
        ]
        figures = (
            plots.plot_curves(curves, "ROC", diagonal=True),
            plots.plot_bars(values, f"{metric}, with 95% intervals", intervals),
        )
        sections.append({"heading": heading, "rows": members, "figures": [_encode(figure) for figure in figures]})
    write_atomically(path, render("leaderboard.html", sections=sections, side=side, metric=metric))


def _encode(figure: Any) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Creator": None, "Date": None, "Format": None, "Type": None})
    return base64.b64encode(buffer.getvalue()).decode()
