"""Telling that two commands ask for the same training, and getting a stopped run's request back."""

import inspect
import json
from contextlib import AbstractContextManager
from dataclasses import asdict, fields, replace
from functools import cache
from pathlib import Path

import afml
from afml.datasets.catalogue import CATALOGUE
from afml.datasets.dataset import split_sources
from afml.errors import UsageError
from afml.experiments.features.corpus import CachedRecord
from afml.experiments.train.checkpoints import Checkpoint, find_checkpoint, hold_checkpoint
from afml.experiments.train.plan import Plan, Setup
from afml.files import hash_files, hash_values


def checkpoint_for(
    setup: Setup, store: str, run_id: str, resume: str | None = None
) -> AbstractContextManager[Checkpoint]:
    """Hold the checkpoint of a setup's training in the MLflow store of this URI."""
    plan = setup.plan
    key = hash_values(
        store,
        (plan.method, plan.split, plan.folds, plan.seed, plan.test_share, plan.validation_share),
        json.dumps(setup.values, sort_keys=True),
        setup.parent.model.digest if setup.parent else None,
        json.dumps(setup.split.patients()),
        setup.dataset.digest,
        [CachedRecord(record, setup.method).cache_key() for record in setup.split.records],
    )
    plan = _make_absolute(plan)
    if setup.parent and setup.parent.model.label.startswith("models:/"):  # an alias may move in the meantime
        plan = replace(plan, parent=setup.parent.model.label)
    code = _hash_code(inspect.getsourcefile(type(setup.method).extract))
    return hold_checkpoint(key, code, asdict(replace(plan, overrides=dict(plan.overrides))), run_id, resume)


def recall_plan(run_id: str, asked: Plan) -> Plan:
    """The plan of a stopped run. Whatever `asked` sets, beyond a plan's defaults, has to agree with it."""
    stored = Plan(**find_checkpoint(run_id).plan)
    asked, unset = _make_absolute(asked), Plan("")
    differing = [
        name
        for name in (field.name for field in fields(Plan))
        if name not in ("overrides", "parent")
        and getattr(asked, name) not in (getattr(unset, name), getattr(stored, name))
    ]
    differing += [key for key, value in asked.overrides.items() if str(value) != str(stored.overrides.get(key))]
    if asked.parent and not stored.parent:
        differing.append("parent")
    if differing:
        raise UsageError(f"run {run_id} was begun with another {differing[0]}; --resume needs no other option")
    return stored


def _make_absolute(plan: Plan) -> Plan:
    sources = [name if name in CATALOGUE else _resolve_folder(name) for name in split_sources(plan.data)]
    parent = plan.parent if plan.parent in (None, "bundled") else _resolve_folder(str(plan.parent))
    return replace(plan, data=",".join(sources), parent=parent)


def _resolve_folder(name: str) -> str:
    folder = Path(name).expanduser()
    return str(folder.absolute()) if folder.is_dir() else name


@cache
def _hash_code(method_file: str | None) -> str:
    """A hash of the code that trains: afml's methods, and the file of a method from another package."""
    files = sorted((Path(afml.__file__).parent / "methods").rglob("*.py"))
    if method_file and Path(method_file).is_file():
        files.append(Path(method_file))
    return hash_files(*files)
