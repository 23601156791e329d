"""`afml ui`."""

import os
import sys
from typing import Annotated

import typer

from afml.cli.printing import say


def ui(port: Annotated[int, typer.Option(min=1, max=65535, help="The port on 127.0.0.1.")] = 5000) -> None:
    """Open MLflow's UI on this machine only."""
    from afml.errors import redact
    from afml.experiments.tracking.store import locate_store

    uri = locate_store()
    if uri.startswith(("http://", "https://")):
        say(f"Your MLflow server has its own UI: {redact(uri)}")
        return
    say(f"Open http://127.0.0.1:{port}; Ctrl+C stops it.")
    # The store goes by environment because a command line, and a password in it, is visible to other users.
    environment = os.environ | {"MLFLOW_BACKEND_STORE_URI": uri, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    command = [sys.executable, "-m", "mlflow", "ui", "--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    os.execve(sys.executable, command, environment)
