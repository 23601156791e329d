"""Every promotion, refusal and rollback, kept as tags of the registered model."""

import getpass
import json
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from typing import Any

from mlflow import MlflowClient

from afml.experiments.registry.versions import MODEL_NAME, read_aliases, read_registered_model

_PREFIX = "afml.decision."
PROMOTED, REFUSED, ROLLED_BACK, INTERRUPTED = "promoted", "refused", "rolled back", "interrupted"


@dataclass(frozen=True)
class Entry:
    """A decision on `version` for an alias that was at `previous`. If `forced`, `reason` is what was overridden."""

    action: str
    alias: str
    version: int
    previous: int | None
    reason: str
    forced: bool = False
    evidence: dict[str, Any] = field(default_factory=dict)
    time: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))
    user: str = field(default_factory=lambda: _name_user())
    settled: bool = True


def read_history(client: MlflowClient) -> list[Entry]:
    """All decisions, oldest first. A move that was cut short counts if, and only if, the alias did move."""
    return [entry for _, entry in _read(client).values()]


def append(client: MlflowClient, entry: Entry) -> None:
    """Record a decision and carry it out. The caller holds the registry's lock.

    The entry is written first, so that the alias never moves without a record, whenever the process dies.
    """
    stored = _read(client)
    for key, (was_settled, earlier) in stored.items():
        if not was_settled:
            _write(client, key, earlier)
    key = f"{_PREFIX}{int(max(stored, default='0').removeprefix(_PREFIX)) + 1:06d}"
    if entry.action != REFUSED:
        _write(client, key, replace(entry, settled=False))
        client.set_registered_model_alias(MODEL_NAME, entry.alias, str(entry.version))
    _write(client, key, entry)


def list_predecessors(client: MlflowClient, alias: str) -> list[int]:
    """The versions that rollbacks would return the alias to, the next one last."""
    stack: list[int] = []
    for entry in read_history(client):
        if entry.alias == alias and entry.action == PROMOTED:
            stack += [entry.previous] if entry.previous is not None and stack[-1:] != [entry.previous] else []
            stack.append(entry.version)
        elif entry.alias == alias and entry.action == ROLLED_BACK:
            stack = stack[:-1] if stack[-1:] == [entry.previous] else stack
            while stack and stack[-1] != entry.version:
                stack.pop()
    return stack[:-1] if stack[-1:] == [read_aliases(client).get(alias)] else stack


def _read(client: MlflowClient) -> dict[str, tuple[bool, Entry]]:
    registered = read_registered_model(client)
    entries = {}
    for key in sorted(key for key in (registered.tags if registered else ()) if key.startswith(_PREFIX)):
        assert registered is not None
        entry = Entry(**json.loads(registered.tags[key]))
        moved = entry.settled or str(registered.aliases.get(entry.alias)) == str(entry.version)
        entries[key] = (entry.settled, replace(entry, action=entry.action if moved else INTERRUPTED, settled=True))
    return entries


def _write(client: MlflowClient, key: str, entry: Entry) -> None:
    client.set_registered_model_tag(MODEL_NAME, key, json.dumps(asdict(entry)))


def _name_user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "unknown"
