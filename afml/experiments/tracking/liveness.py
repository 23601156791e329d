"""Telling whether the process that holds a lock, a run or a trial is still alive."""

import json
import logging
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import psutil

from afml.errors import describe

log = logging.getLogger(__name__)

_BEAT_S = 20
SILENT_S = 120


def sign() -> str:
    """This process and the present time, as text to store."""
    return json.dumps(
        {"host": _name_host(), "pid": os.getpid(), "started": psutil.Process().create_time(), "at": time.time()}
    )


def is_dead(signature: str, silent_s: float = SILENT_S) -> bool:
    """Whether the signer is gone: looked up if it ran on this machine, and otherwise judged by its silence."""
    signer = json.loads(signature)
    if signer["host"] != _name_host():
        return bool(time.time() - signer["at"] > silent_s)
    try:
        process = psutil.Process(signer["pid"])
        return bool(abs(process.create_time() - signer["started"]) > 2 or process.status() == psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return True


@contextmanager
def heartbeat(store: Callable[[str], object]) -> Iterator[None]:
    """Store a fresh signature every 20 s while the block runs."""
    stop = threading.Event()

    def beat() -> None:
        while not stop.wait(_BEAT_S):
            try:
                store(sign())
            except Exception as error:  # the store may be restarting; the next beat tries again
                log.debug("heartbeat: %s", describe(error))

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(10)


def _name_host() -> str:
    """Containers may share a host name without sharing process numbers, so the namespace is part of the name."""
    try:
        return f"{socket.gethostname()}:{os.stat('/proc/self/ns/pid').st_ino}"  # noqa: PTH116
    except OSError:
        return socket.gethostname()
