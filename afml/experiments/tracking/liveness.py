"""Telling whether the process that holds a lock, a run or a trial is still alive."""

import json
import logging
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psutil

from afml.errors import describe

log = logging.getLogger(__name__)

BEAT_S = 20
SILENT_S = 120
_SAME_START_S = 2  # a start time is worked out from the time of boot, which is known to a second


def sign() -> str:
    """This process and the present time, as text to store."""
    started = psutil.Process().create_time()
    signer = {"host": _name_host(), "pid": os.getpid(), "started": started, "at": time.time()}
    return json.dumps(signer | {"boot": _name_boot(), "after_boot": started - psutil.boot_time()})


def is_dead(signature: str, silent_s: float = SILENT_S) -> bool:
    """Whether the signer is gone: looked up if it ran on this machine, and otherwise judged by its silence."""
    alive = look_up(signature)
    return measure_silence(signature) > silent_s if alive is None else not alive


def look_up(signature: str) -> bool | None:
    """Whether the signer is running on this machine; None if that cannot be told from here."""
    signer = _parse(signature)
    if signer.get("host") != _name_host():
        return None
    try:
        process = psutil.Process(signer["pid"])
        if process.status() == psutil.STATUS_ZOMBIE:
            return False
        started = process.create_time()
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return None
    if abs(started - signer["started"]) <= _SAME_START_S:
        return True
    # Another process has its number, or the clock was set: Linux then moves every start time, but not against the boot.
    if "after_boot" not in signer:  # afml 0.1 signed it
        return None
    is_same_start = abs(started - psutil.boot_time() - signer["after_boot"]) <= _SAME_START_S
    return bool(is_same_start and signer["boot"] == _name_boot())


def measure_silence(signature: str) -> float:
    """The seconds since the signature was made, if the signer's clock agrees with ours; 0 if it is no signature."""
    signer = _parse(signature)
    return float(time.time() - signer["at"]) if signer else 0.0


@contextmanager
def heartbeat(store: Callable[[str], object], every_s: float = BEAT_S) -> Iterator[None]:
    """Store a fresh signature at intervals while the block runs."""
    stop = threading.Event()

    def beat() -> None:
        while not stop.wait(every_s):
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


def _parse(signature: str) -> dict[str, Any]:
    """A signature's fields; none if the text is something else, for anyone can edit a tag."""
    try:
        signer = json.loads(signature)
        numbers = {"pid": abs(int(signer["pid"])), "started": float(signer["started"]), "at": float(signer["at"])}
    except (ValueError, KeyError, TypeError):
        return {}
    return dict(signer) | numbers


def _name_host() -> str:
    """Containers may share a host name without sharing process numbers, so the namespace is part of the name."""
    try:
        return f"{socket.gethostname()}:{Path('/proc/self/ns/pid').stat().st_ino}"
    except OSError:
        return socket.gethostname()


def _name_boot() -> str:
    """What tells this start of the machine from others, where the system says."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text(encoding="ascii").strip()
    except OSError:
        return ""
