"""A store that others use too: their runs, their deletions, their clocks and their locks."""

import json
import threading
import time
from contextlib import contextmanager

import psutil
import pytest
from mlflow.exceptions import MlflowException
from mlflow.protos.databricks_pb2 import PERMISSION_DENIED

import afml
from afml.errors import AfmlError
from afml.experiments.registry.versions import MODEL_NAME, list_versions
from afml.experiments.tracking import locks
from afml.experiments.tracking.liveness import is_dead, sign
from afml.experiments.tracking.locks import hold_lock
from afml.experiments.tracking.runs import begin_run, close_abandoned_runs
from afml.files import hash_values

LOCK = f"afml-lock-{hash_values('work')[:16]}"
NO_PROCESS = 2**22 + 1  # above Linux's highest process number


def signature(released=False, **changes):
    signer = json.loads(sign()) | changes
    return json.dumps({key: signer[key] for key in ("host", "pid", "started", "at")} if released else signer)


def list_locks(client):
    return [model.name for model in client.search_registered_models()]


def test_foreign_runs_and_deleted_tags_crash_nothing(registry, versions, command):
    before = {row["run_id"]: row for row in afml.leaderboard().rows}
    foreign = registry.create_run("0", tags={"ground": "clay", "afml.owner": "me"}).info.run_id
    close_abandoned_runs(registry)
    registry.set_terminated(foreign)
    version = list_versions(registry)[versions["good"]]
    registry.log_metric(version.run_id, "added by hand", float("nan"))
    for key in ("method", "data", "split", "simulated", "data_digest", "afml.kind"):
        registry.delete_tag(version.run_id, key)
    for key in version.tags:
        registry.delete_model_version_tag(MODEL_NAME, version.version, key)
    for key in ("afml.decision.000001", "afml.decision.note"):
        registry.set_registered_model_tag(MODEL_NAME, key, "by hand")

    after = {row["run_id"]: row for row in json.loads(command("leaderboard", "--json"))}
    assert after == before | {version.run_id: before[version.run_id] | {"kind": "unknown"}}
    assert len(afml.leaderboard("cohort").rows) == 3
    listed = json.loads(command("models", "--json"))["versions"][versions["good"] - 1]
    assert (listed["method"], listed["data"], listed["simulated"]) == ("rr", "cohort", False)
    assert afml.promote(versions["simulated"], alias="demo").action == "promoted"
    assert registry.get_registered_model(MODEL_NAME).tags["afml.decision.000001"] == "by hand"


def test_runs_go_on_when_the_default_experiment_is_deleted(client, monkeypatch):
    experiment_id = "0"
    for name in ("afml", "afml-2"):
        client.delete_experiment(experiment_id)
        experiment_id = begin_run("a", "train").experiment_id
        assert client.get_experiment(experiment_id).name == name
        assert begin_run("b", "train").experiment_id == experiment_id
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "afml")
    with pytest.raises(AfmlError, match="was deleted"):
        begin_run("c", "train")


@pytest.mark.parametrize("step_s", [3, -3, 3600])
def test_a_clock_step_does_not_make_a_live_process_look_dead(step_s):
    started = psutil.Process().create_time() - step_s  # as it was worked out before the step
    assert not is_dead(signature(started=started, at=time.time() - step_s))
    assert not is_dead(signature(released=True, started=started))


def test_a_process_that_is_gone_is_dead():
    assert is_dead(signature(pid=NO_PROCESS))
    assert is_dead(signature(released=True, pid=NO_PROCESS))
    assert is_dead(signature(started=1.0, after_boot=-50.0)), "another process has its number"
    assert is_dead(signature(started=1.0, boot="an earlier one"))
    assert is_dead(signature(released=True, started=1.0, at=1.0))
    assert is_dead(signature(host="elsewhere", at=1.0))
    assert not is_dead(signature(host="elsewhere"))


@pytest.mark.parametrize(
    "tags", [{"afml.holder": signature(True, pid=NO_PROCESS)}, {"afml.holder": signature(host="far", at=1.0)}, {}]
)
def test_an_abandoned_lock_is_broken(client, monkeypatch, tags):
    monkeypatch.setattr(locks, "_WATCH_S", 0.1)
    monkeypatch.setattr(locks, "SILENT_S", 0.3)
    client.create_registered_model(LOCK, tags)
    with hold_lock(client, "work"):
        assert list_locks(client) == [LOCK]
    assert list_locks(client) == []


def test_a_holder_whose_clock_is_behind_keeps_its_lock(client, monkeypatch):
    monkeypatch.setattr(locks, "_POLL_S", 0.01)
    client.create_registered_model(LOCK, {"afml.holder": signature(host="far", at=1.0)})
    with queued(client) as entered:
        assert not entered.wait(0.3)
        client.delete_registered_model(LOCK)


def test_a_lock_that_has_become_anothers_is_neither_renewed_nor_deleted(client, monkeypatch):
    monkeypatch.setattr(locks, "_BEAT_S", 0.05)
    theirs = {"afml.holder": signature(host="far")}
    with hold_lock(client, "work"):
        client.delete_registered_model(LOCK)
        time.sleep(0.1)  # for a renewal under way to end
        client.create_registered_model(LOCK, theirs)
        time.sleep(0.2)
    assert client.get_registered_model(LOCK).tags == theirs


class Colleague:
    """A client that may not delete the lock, as under MLflow's basic-auth when another user made it."""

    def __init__(self, client):
        self.client = client

    def __getattr__(self, name):
        return getattr(self.client, name)

    def delete_registered_model(self, name):
        if name == LOCK:
            raise MlflowException("Permission denied", PERMISSION_DENIED)
        self.client.delete_registered_model(name)


@contextmanager
def queued(client):
    """Ask for the lock in a thread, and yield the event of getting it, which must have happened by the end."""
    entered = threading.Event()

    def enter():
        with hold_lock(client, "work"):
            entered.set()

    thread = threading.Thread(target=enter, daemon=True)
    thread.start()
    yield entered
    thread.join(60)
    assert entered.is_set()


@pytest.mark.parametrize("may_delete", [False, True])
def test_a_dead_lock_that_cannot_be_deleted_is_passed_by_one_at_a_time(client, may_delete):
    client.create_registered_model(LOCK, {"afml.holder": signature(pid=NO_PROCESS)})
    first = hold_lock(Colleague(client), "work")
    first.__enter__()
    with queued(client if may_delete else Colleague(client)) as entered:
        assert not entered.wait(0.4)
        first.__exit__(None, None, None)
    assert list_locks(client) == ([] if may_delete else [LOCK])


def test_a_process_does_not_wait_for_a_lock_that_it_failed_to_delete(client):
    with hold_lock(Colleague(client), "work"):
        pass
    assert list_locks(client) == [LOCK]
    with queued(client):
        pass
    assert list_locks(client) == []


def test_a_lock_that_is_released_just_as_it_is_found_taken_is_then_won(client, monkeypatch):
    client.create_registered_model(LOCK, {"afml.holder": sign()})
    store = client._get_registry_client().store
    look_up = store.get_registered_model

    def release_first(name):
        monkeypatch.setattr(store, "get_registered_model", look_up)
        store.delete_registered_model(name)
        return look_up(name)

    monkeypatch.setattr(store, "get_registered_model", release_first)
    with hold_lock(client, "work"):
        assert list_locks(client) == [LOCK]
    assert not list_locks(client)
