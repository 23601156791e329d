"""`afml models`, `promote`, `rollback` and `export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from afml.cli import options
from afml.cli.printing import say, show_json, show_table
from afml.errors import UsageError

if TYPE_CHECKING:
    from afml.experiments.registry.history import Entry

Alias = Annotated[
    str | None,
    typer.Option(help="champion or demo. Default: champion, or demo while all models are of simulated data."),
]


def add_commands(app: typer.Typer) -> None:
    """Put this module's commands on the command line."""
    app.command()(models)
    app.command()(promote)
    app.command()(rollback)
    app.command()(export)


def models(as_json: options.AsJson = False) -> None:
    """List the registered versions and the history of decisions."""
    from afml.experiments.registry.promotion import describe_registry

    registry = describe_registry()
    if as_json:
        return show_json(registry)
    if not registry["versions"]:
        return say("No model is registered yet; `afml train` registers one. `afml score` uses the bundled model.")
    plain = ["method", "preset", "split"]
    show_table(
        ["version", "alias", *plain, "cv_f1", "test_f1", "data"],
        (
            [
                v["version"],
                " ".join(f"@{alias}" for alias in v["aliases"]),
                *map(v.get, plain),
                v["metrics"].get("cv_f1"),
                v["metrics"].get("test_f1"),
                f"{v['data']}{' (simulated)' * v['simulated']}",
            ]
            for v in registry["versions"]
        ),
    )
    if registry["history"]:
        say()
        show_table(
            ["when (UTC)", "who", "decision", "version", "alias", "why"],
            (
                [
                    e["time"][:16].replace("T", " "),
                    e["user"],
                    e["action"] + " (forced)" * e["forced"],
                    e["version"],
                    f"@{e['alias']}",
                    e["reason"],
                ]
                for e in registry["history"]
            ),
        )
    return None


def promote(
    version: Annotated[
        str | None, typer.Argument(help="The version to promote, or `best`; by default the newest.")
    ] = None,
    best: Annotated[bool, typer.Option("--best", help="Put forward the best version.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Override the gate. This is recorded.")] = False,
    data: Annotated[str | None, typer.Option(help="Compare on this data, not on out-of-fold predictions.")] = None,
    min_sensitivity: Annotated[
        float,
        typer.Option(
            "--min-sensitivity", "--min_sensitivity", min=0, max=1, envvar="AFML_MIN_SENSITIVITY", help="A floor."
        ),
    ] = 0.5,
    min_specificity: Annotated[
        float,
        typer.Option(
            "--min-specificity", "--min_specificity", min=0, max=1, envvar="AFML_MIN_SPECIFICITY", help="A floor."
        ),
    ] = 0.5,
    confidence: Annotated[
        float, typer.Option(min=0.5, max=1, help="The share of resamples in which it must be ahead.")
    ] = 0.95,
    alias: Alias = None,
    as_json: options.AsJson = False,
    force_if: options.FlagValue = "false",
) -> None:
    """Make a version the champion, if it is better on unseen patients."""
    number = int(version) if version and version.isdecimal() else None
    if version not in (None, "best") and (best or not number):
        raise UsageError("give a version's number or --best, and not both")
    from afml.experiments.registry import history, promotion
    from afml.experiments.registry.gate import Rules

    rules = Rules(min_sensitivity, min_specificity, confidence, data)
    entry = promotion.promote(number, best or version == "best", force or force_if == "true", alias, rules)
    _show_decision(entry, as_json)
    if entry.action == history.REFUSED:
        raise typer.Exit(1)


def rollback(alias: Alias = None, as_json: options.AsJson = False) -> None:
    """Give the alias back to the version that held it before."""
    from afml.experiments.registry.promotion import roll_back

    _show_decision(roll_back(alias), as_json)


def export(
    folder: Annotated[Path, typer.Argument(help="The folder to write.")], model: options.ModelName = None
) -> None:
    """Copy a model out as a folder that --model takes."""
    from afml.experiments.registry.resolve import resolve_model
    from afml.scoring.model import copy_model

    resolved = resolve_model(model)
    copy_model(resolved, folder)
    say(f"{resolved.label} is in {folder}")


def _show_decision(entry: "Entry", as_json: bool) -> None:
    from dataclasses import asdict

    if as_json:
        return show_json(asdict(entry))
    outcome = {"refused": f"is refused as @{entry.alias}", "unchanged": "stays"}.get(
        entry.action, f"is now @{entry.alias}"
    )
    simulated = " Models of simulated data compete for @demo, never for @champion." * (entry.alias == "demo")
    return say(f"Version {entry.version} {outcome}{' (forced)' * entry.forced}: {entry.reason}.{simulated}")
