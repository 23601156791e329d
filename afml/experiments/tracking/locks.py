"""A lock for everyone who shares an MLflow store.

The one atomic step that MLflow offers on every backend is taking a name, so a lock is a registered model that exists
while it is held. If its holder has died, those who want it queue for a second lock, named after that holder. Whoever
gets the second deletes the first or, if the server lets only its owner do that, holds the second in its stead.
"""

import logging
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from afml.errors import AfmlError
from afml.experiments.tracking.liveness import SILENT_S, heartbeat, look_up, measure_silence, sign
from afml.experiments.tracking.store import already_exists, is_denied, is_missing
from afml.files import hash_values

log = logging.getLogger(__name__)

_HOLDER = "afml.holder"  # a signature, renewed while the lock is held
_CLAIM = "afml.claim"  # stays the same, and tells this holding from any other
_POLL_S = 0.2
_SLOWEST_POLL_S = 2  # for a long wait: each request costs a server with passwords a hash
_BEAT_S = 4
_WATCH_S = 10  # two beats and more: a signature that looks old may only come from a clock that is behind
# The claims of locks that this process failed to delete. It must not wait for itself; others wait until it is gone.
_left_behind: dict[str, str] = {}


@contextmanager
def hold_lock(client: MlflowClient, purpose: str) -> Iterator[None]:
    """Wait for the lock of this purpose, and hold it while the block runs."""
    name = f"afml-lock-{hash_values(purpose)[:16]}"
    claim = secrets.token_hex(8)
    while dead := _take_unless_abandoned(client, name, claim):
        with hold_lock(client, dead):
            if _read_holder(client, name) == dead and not _break(client, name):
                yield
                return
    try:
        with heartbeat(partial(_renew, client, name, claim), _BEAT_S):
            yield
    finally:
        try:
            if _is_claimed(client, name, claim):  # or it was broken while this machine slept, and is another's now
                client.delete_registered_model(name)
        except MlflowException:
            _left_behind[name] = claim


def _take_unless_abandoned(client: MlflowClient, name: str, claim: str) -> str | None:
    """Wait for the lock and take it or, if its holder turns out to be dead, return that holder."""
    since = time.monotonic()
    while not _take(client, name, claim):
        try:
            if (holder := _read_holder(client, name)) is None:
                continue
            if name in _left_behind and _is_claimed(client, name, _left_behind[name]):
                return holder
            if _watch_for_death(client, name, holder):
                return holder
        except MlflowException as error:
            if not is_denied(error):
                raise
            if time.monotonic() - since > SILENT_S:
                raise AfmlError(
                    f"another user holds the lock {name}, and the server does not let you see whether they are still"
                    " at work; if they are not, they or an administrator can delete that registered model"
                ) from error
            time.sleep(_SLOWEST_POLL_S)
    return None


def _take(client: MlflowClient, name: str, claim: str) -> bool:
    try:
        client.create_registered_model(name, {_HOLDER: sign(), _CLAIM: claim}, "A lock that afml holds for a moment.")
    except MlflowException as error:
        if is_missing(error):  # MLflow looks up the model that has the name, which may just have been released
            return False
        if not already_exists(error):
            raise
        return _is_claimed(client, name, claim)  # a request that was sent twice
    return True


def _watch_for_death(client: MlflowClient, name: str, holder: str) -> bool:
    """Wait until the holder is dead, which gives True, or until the lock is free or has a new signature."""
    since = time.monotonic()
    while not _has_died(holder, waited_s := time.monotonic() - since):
        time.sleep(min(_POLL_S + waited_s / 4, _SLOWEST_POLL_S))
        if _read_holder(client, name) != holder:
            return False
    return True


def _has_died(holder: str, unchanged_s: float) -> bool:
    alive = look_up(holder)
    if alive is not None:
        return not alive
    return unchanged_s > SILENT_S or (unchanged_s > _WATCH_S and measure_silence(holder) > SILENT_S)


def _break(client: MlflowClient, name: str) -> bool:
    """Delete a dead holder's lock. False if this user may not."""
    try:
        client.delete_registered_model(name)
    except MlflowException as error:
        if is_denied(error):
            log.info("%s was left by a process that died; its owner or an administrator can delete it", name)
            return False
        if not is_missing(error):
            raise
    return True


def _renew(client: MlflowClient, name: str, claim: str, signature: str) -> None:
    if _is_claimed(client, name, claim):
        client.set_registered_model_tag(name, _HOLDER, signature)


def _is_claimed(client: MlflowClient, name: str, claim: str) -> bool:
    try:
        return bool(client.get_registered_model(name).tags.get(_CLAIM) == claim)
    except MlflowException as error:
        if is_missing(error) or is_denied(error):
            return False
        raise


def _read_holder(client: MlflowClient, name: str) -> str | None:
    """The holder's last signature, or a stand-in if someone has deleted that tag; None if the lock is free."""
    try:
        lock = client.get_registered_model(name)
    except MlflowException as error:
        if is_missing(error):
            return None
        raise
    return str(lock.tags.get(_HOLDER) or f"{name} of {lock.creation_timestamp}")
