"""A lock for everyone who shares an MLflow store.

The one atomic step that MLflow offers on every backend is taking a name, so a lock is a registered model that exists
while it is held. A lock whose holder has died is broken by the next process that wants it.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from afml.experiments.tracking.liveness import heartbeat, is_dead, sign
from afml.experiments.tracking.store import already_exists, is_missing
from afml.files import hash_values

_HOLDER = "afml.holder"


@contextmanager
def hold_lock(client: MlflowClient, purpose: str) -> Iterator[None]:
    """Wait for the lock of this purpose, and hold it while the block runs."""
    name = f"afml-lock-{hash_values(purpose)[:16]}"
    while not _take(client, name):
        holder = _read_holder(client, name)
        if holder and is_dead(holder):
            with hold_lock(client, holder):  # so that only one of those waiting breaks it
                if _read_holder(client, name) == holder:
                    client.delete_registered_model(name)
        elif holder:
            time.sleep(0.2)
    try:
        with heartbeat(lambda signature: client.set_registered_model_tag(name, _HOLDER, signature)):
            yield
    finally:
        with suppress(MlflowException):  # left behind, it is broken once this process has gone
            client.delete_registered_model(name)


def _take(client: MlflowClient, name: str) -> bool:
    signature = sign()
    try:
        client.create_registered_model(name, {_HOLDER: signature}, "A lock that afml holds for a moment.")
    except MlflowException as error:
        if not already_exists(error):
            raise
        return _read_holder(client, name) == signature  # a request that was sent twice
    return True


def _read_holder(client: MlflowClient, name: str) -> str | None:
    try:
        return client.get_registered_model(name).tags.get(_HOLDER)
    except MlflowException as error:
        if not is_missing(error):
            raise
        return None
