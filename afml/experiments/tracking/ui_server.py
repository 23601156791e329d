"""MLflow's UI for a local store, as a child process on 127.0.0.1."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress

import psutil

from afml.errors import AfmlError
from afml.experiments.tracking.runs import find_newest_experiment
from afml.experiments.tracking.store import connect, is_server
from afml.experiments.tracking.ui import link_runs, prepare_experiment

_HOST = "127.0.0.1"
_GRACE_S = 10


def serve_ui(port: int, announce: Callable[[str], object]) -> None:
    """Serve until interrupted, and `announce` the link to the runs once it works. A server has a UI already."""
    client = connect()
    experiment_id = find_newest_experiment(client)
    prepare_experiment(client, experiment_id)
    link = link_runs(client, experiment_id, port)
    if is_server(client.tracking_uri):
        announce(f"Your MLflow server has its own UI: {link}")
        return
    if _is_listening(port):
        raise AfmlError(f"port {port} is in use: give another with --port or, if that is `afml ui`, open {link}")

    # The store goes by environment because a command line, and a password in it, is visible to other users.
    settings = {"MLFLOW_BACKEND_STORE_URI": client.tracking_uri, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    command = [sys.executable, "-m", "mlflow", "ui", "--host", _HOST, "--port", str(port), "--workers", "1"]
    command += ["--uvicorn-opts", "--log-level warning"]  # or a line for each request scrolls the link away
    server = subprocess.Popen(command, env=os.environ | settings, stdout=subprocess.DEVNULL)
    try:
        while server.poll() is None and not _is_listening(port):
            time.sleep(0.2)
        if server.poll() is None:
            announce(f"Open {link}\nCtrl+C stops it.")
        while server.poll() is None:  # Windows cannot interrupt `wait`
            time.sleep(0.2)
        if server.returncode:
            raise AfmlError(f"MLflow's UI stopped with status {server.returncode}")
    except KeyboardInterrupt:  # the ordinary way to end it
        pass
    finally:
        _stop(server)


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((_HOST, port)) == 0


def _stop(server: "subprocess.Popen[bytes]") -> None:
    """End the server with its workers, which Windows would leave running."""
    if server.poll() is not None:
        return
    parent = psutil.Process(server.pid)
    family = [parent, *parent.children(recursive=True)]
    for process in family:
        with suppress(psutil.NoSuchProcess):
            process.terminate()
    _, alive = psutil.wait_procs(family, _GRACE_S)
    for process in alive:
        with suppress(psutil.NoSuchProcess):
            process.kill()
