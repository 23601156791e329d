"""`afml ui`."""

from typing import Annotated

import typer

from afml.cli.printing import say


def ui(port: Annotated[int, typer.Option(min=1, max=65535, help="The port on 127.0.0.1.")] = 5000) -> None:
    """Compare the runs in MLflow's UI, on this machine only."""
    from afml.experiments.tracking.ui_server import serve_ui

    serve_ui(port, say)
