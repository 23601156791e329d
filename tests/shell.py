"""The `afml` command in this process, which saves starting Python for each call."""

import gc
import json
import logging
import signal
import sys

from typer.testing import CliRunner

from afml.cli import app, printing


def afml(*arguments, status=0):
    """Run a command, and undo what it does to its process."""
    log = logging.getLogger("afml")
    handlers, propagate, level = log.handlers, log.propagate, log.level
    factory, on_sigterm = logging.getLogRecordFactory(), signal.getsignal(signal.SIGTERM)
    thresholds = gc.get_threshold()
    try:
        done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    finally:
        log.handlers, log.propagate = handlers, propagate
        log.setLevel(level)
        logging.setLogRecordFactory(factory)
        signal.signal(signal.SIGTERM, on_sigterm)
        gc.set_threshold(*thresholds)
        printing.output = sys.stdout
    assert done.exit_code == status, done.stdout + done.stderr
    return done


def afml_json(*arguments, **options):
    return json.loads(afml(*arguments, "--json", **options).stdout)
