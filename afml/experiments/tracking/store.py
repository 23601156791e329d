"""Reaching MLflow's store. Nothing here imports MLflow until it has to, because that takes seconds."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

from afml.errors import AfmlError, describe, redact

if TYPE_CHECKING:
    from mlflow import MlflowClient

_SQLITE = "sqlite:///"
_DATABASES = ("sqlite", "postgresql", "mysql", "mssql")
_USUAL_PORTS = {"http": 80, "https": 443}
_reached: set[str] = set()


def is_unused() -> bool:
    """Whether MLflow's settings point at a default store that nothing has created yet."""
    if "mlflow" in sys.modules and sys.modules["mlflow"].is_tracking_uri_set():
        return False
    return not (
        os.environ.get("MLFLOW_TRACKING_URI") or os.environ.get("MLFLOW_REGISTRY_URI") or Path("mlflow.db").exists()
    )


def locate_store() -> str:
    """The URI of the tracking store, once it is known to work."""
    return str(connect().tracking_uri)


def is_server(uri: str) -> bool:
    """Whether a store is reached through an MLflow server."""
    return uri.startswith(("http://", "https://"))


def sqlite_file(uri: str) -> Path | None:
    """The file of an SQLite URI."""
    return Path(unquote(uri.removeprefix(_SQLITE).partition("?")[0])).resolve() if uri.startswith(_SQLITE) else None


def connect() -> "MlflowClient":
    """A client on MLflow's own settings. A store that cannot be reached is an error at once, not after minutes."""
    import mlflow
    from filelock import FileLock

    uris = {mlflow.get_tracking_uri(), mlflow.get_registry_uri()} - _reached
    with ExitStack() as locks:
        for uri in uris:
            check_reachable(uri, "the MLflow store")
            if file := sqlite_file(uri):  # two processes must not both create its tables
                locks.enter_context(FileLock(f"{file}.lock"))
        try:
            client = mlflow.MlflowClient()
            if uris:
                client.search_registered_models(max_results=1)
        except Exception as error:
            raise AfmlError(
                f"cannot use the MLflow store at {redact(mlflow.get_registry_uri())}: {describe(error)}"
            ) from error
    _reached.update(uris)
    return client


def check_reachable(uri: str, what: str) -> None:
    """Try a server or a database once."""
    try:
        if is_server(uri):
            import socket
            from urllib.parse import urlsplit
            from urllib.request import getproxies

            url = urlsplit(uri)
            port = url.port or _USUAL_PORTS[url.scheme]
            if url.scheme not in getproxies():
                socket.create_connection((url.hostname or "", port), timeout=10).close()
        elif uri.startswith(_DATABASES):
            import sqlalchemy

            file = sqlite_file(uri)
            engine = sqlalchemy.create_engine(f"{_SQLITE}{file}" if file else uri, poolclass=sqlalchemy.NullPool)
            if not file or file.exists() or not file.parent.is_dir():
                engine.connect().close()
    except Exception as error:
        raise AfmlError(f"cannot reach {what} at {redact(uri)}: {describe(error)}") from error


def is_missing(error: Exception) -> bool:
    """Whether MLflow's error means that what was asked for does not exist."""
    return getattr(error, "error_code", "") == "RESOURCE_DOES_NOT_EXIST"


def already_exists(error: Exception) -> bool:
    """Whether MLflow's error means that a name is taken."""
    return getattr(error, "error_code", "") == "RESOURCE_ALREADY_EXISTS"


def is_denied(error: Exception) -> bool:
    """Whether MLflow's error means that this user may not do that."""
    return getattr(error, "error_code", "") == "PERMISSION_DENIED"


def page_through(search: Any, *args: Any, **kwargs: Any) -> Iterator[Any]:
    """All the results of one of the client's searches."""
    token = None
    while True:
        page = search(*args, page_token=token, **kwargs)
        yield from page
        if not (token := page.token):
            return
