"""What surrounds every command: logging, signals, and errors as one line with an exit status."""

import os
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from typing import Any

import typer
from typer.core import TyperGroup

from afml.cli import printing
from afml.display import printable
from afml.errors import UsageError, describe, redact

_INTERRUPTED = 130


class Shell(TyperGroup):
    """The top command."""

    debug = False

    def main(self, args: Sequence[str] | None = None, *rest: Any, **options: Any) -> Any:
        given = list(sys.argv[1:] if args is None else args)
        self.debug = "--debug" in given
        return super().main([argument for argument in given if argument != "--debug"], *rest, **options)

    def invoke(self, ctx: Any) -> Any:
        asks_help = bool({"-h", "--help"} & set(ctx.args))
        _start_logging(self.debug)
        _interrupt_on_sigterm()
        printing.output = sys.stdout
        try:
            # Only results go to standard output, whatever a library prints.
            with redirect_stdout(sys.stdout if asks_help else sys.stderr):
                return super().invoke(ctx)
        except KeyboardInterrupt:
            print("Interrupted.", file=sys.stderr)
            raise typer.Exit(_INTERRUPTED) from None
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), printing.output.fileno())
            raise typer.Exit(1) from None
        except Exception as error:
            if type(error).__module__.startswith(("typer", "click")):
                raise
            if self.debug:
                import traceback

                print(redact(traceback.format_exc()), file=sys.stderr)
            print(f"Error: {printable(describe(error))}", file=sys.stderr)
            raise typer.Exit(2 if isinstance(error, UsageError) else 1) from None


def _start_logging(debug: bool) -> None:
    """afml's log goes to standard error, and no library's log shows a password or, unless asked, a traceback."""
    import logging

    make_record = logging.getLogRecordFactory()

    def make_safe_record(*args: Any, **kwargs: Any) -> logging.LogRecord:
        record = make_record(*args, **kwargs)
        text = record.getMessage()
        if debug and record.exc_info:
            text += "\n" + logging.Formatter().formatException(record.exc_info)
        record.msg, record.args, record.exc_info = redact(text), None, None
        return record

    logging.setLogRecordFactory(make_safe_record)
    log = logging.getLogger("afml")
    log.handlers = [logging.StreamHandler()]
    log.propagate = False
    log.setLevel(logging.DEBUG if debug else logging.INFO)


def _interrupt_on_sigterm() -> None:
    import signal

    signal.signal(signal.SIGTERM, signal.default_int_handler)
