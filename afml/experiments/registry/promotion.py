"""Moving an alias: promotion through the gate, and rollback."""

import logging
from dataclasses import asdict
from typing import Any

from mlflow import MlflowClient

from afml.datasets.simulator import simulate_patient
from afml.errors import AfmlError, UsageError
from afml.experiments.registry import history
from afml.experiments.registry.gate import Gate, Rules
from afml.experiments.registry.versions import (
    CHAMPION,
    DEMO_ALIAS,
    MODEL_NAME,
    list_versions,
    load_version,
    read_aliases,
)
from afml.experiments.tracking.locks import hold_lock
from afml.experiments.tracking.runs import close_abandoned_runs, open_run
from afml.experiments.tracking.store import connect
from afml.scoring.model import Model
from afml.scoring.result import score_recording

log = logging.getLogger(__name__)

UNCHANGED = "unchanged"


def promote(
    version: int | None = None,
    best: bool = False,
    force: bool = False,
    alias: str | None = None,
    rules: Rules | None = None,
) -> history.Entry:
    """Put a version, the best one, or by default the newest, to the gate; record the decision and carry it out.

    The alias is `champion`, or `demo` while the registry holds only models of simulated data. `force` overrides the
    gate, but never makes such a model champion, and never promotes one that does not load and score.
    """
    client = connect()
    versions = _list_some_versions(client)
    if version is not None and version not in versions:
        raise AfmlError(f"{MODEL_NAME} has no version {version}; `afml models` lists the versions")
    alias, gate = _choose_alias(alias, versions), Gate(client, rules or Rules())
    while True:
        champion = read_aliases(client).get(alias)
        rivals = [v for v in versions if v != champion and _is_simulated(versions[v]) == (alias == DEMO_ALIAS)]
        if best and rivals:
            challenger = gate.choose_best(rivals, champion, alias)
        else:
            challenger = version or (champion if best else None) or max(versions)
        if challenger == champion:
            return history.Entry(UNCHANGED, alias, challenger, champion, f"it is @{alias} already")
        entry = _decide(gate, challenger, champion, alias, _is_simulated(versions[challenger]), force)
        with hold_lock(client, MODEL_NAME):
            if read_aliases(client).get(alias) == champion:
                history.append(client, entry)
                return entry
        log.info("@%s has moved meanwhile; comparing again", alias)


def roll_back(alias: str | None = None) -> history.Entry:
    """Return an alias to the version that held it before the last promotion that still stands."""
    client = connect()
    versions = _list_some_versions(client)
    alias = _choose_alias(alias, versions)
    with hold_lock(client, MODEL_NAME):
        current = read_aliases(client).get(alias)
        earlier = [
            version
            for version in history.list_predecessors(client, alias)
            if version in versions and version != current
        ]
        if not earlier:
            raise AfmlError(f"there is no earlier @{alias} to go back to")
        _try_out(load_version(client, earlier[-1]))
        entry = history.Entry(
            history.ROLLED_BACK, alias, earlier[-1], current, f"it was @{alias} before version {current}"
        )
        history.append(client, entry)
    return entry


def describe_registry() -> dict[str, list[dict[str, Any]]]:
    """The versions, with their aliases and headline metrics, and the history of decisions."""
    client = connect()
    close_abandoned_runs(client)
    aliases, rows = read_aliases(client), []
    for number, version in list_versions(client).items():
        run = open_run(version.run_id) if version.run_id else None
        row = {"version": number, "aliases": sorted(alias for alias, target in aliases.items() if target == number)}
        row |= {key: version.tags.get(key) for key in ("method", "data", "preset", "split")}
        rows.append(
            row
            | {
                "simulated": _is_simulated(version),
                "run_id": version.run_id,
                "metrics": client.get_run(run.id).data.metrics if run else {},
            }
        )
    return {"versions": rows, "history": [asdict(entry) for entry in history.read_history(client)]}


def _decide(
    gate: Gate, challenger: int, champion: int | None, alias: str, simulated: bool, force: bool
) -> history.Entry:
    try:
        if simulated != (alias == DEMO_ALIAS):
            raise AfmlError(
                "it learned from simulated data, so it can be @demo (--alias demo) but never @champion"
                if simulated
                else "@demo is for models of simulated data"
            )
        _try_out(gate.load(challenger))
    except AfmlError as error:
        return history.Entry(history.REFUSED, alias, challenger, champion, str(error))
    ruling = gate.rule(challenger, champion, alias)
    action = history.PROMOTED if ruling.passed or force else history.REFUSED
    return history.Entry(action, alias, challenger, champion, ruling.reason[:2000], force, ruling.evidence)


def _try_out(model: Model) -> None:
    """Score a simulated minute, to see that the model works here."""
    recording = simulate_patient("paroxysmal", 60, 250, seed=0)
    try:
        score_recording(model.load_detector(), recording, model.label)
    except Exception as error:
        raise AfmlError(f"it cannot score a recording: {error}") from error


def _list_some_versions(client: MlflowClient) -> dict[int, Any]:
    if versions := list_versions(client):
        return versions
    raise AfmlError("no model is registered yet; `afml train` registers one")


def _choose_alias(alias: str | None, versions: dict[int, Any]) -> str:
    if alias not in (None, CHAMPION, DEMO_ALIAS):
        raise UsageError(f"the alias must be {CHAMPION} or {DEMO_ALIAS}")
    return alias or (DEMO_ALIAS if all(map(_is_simulated, versions.values())) else CHAMPION)


def _is_simulated(version: Any) -> bool:
    return bool(version.tags.get("simulated") == "true")
