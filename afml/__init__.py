"""afml: train, compare, register and run atrial fibrillation detectors. Research software, not a medical device."""

import os
from typing import TYPE_CHECKING, Any

from afml import moved

if TYPE_CHECKING:
    from afml.api import AfmlError, Episode, Recording, Result, read, score

__version__ = "0.1.0"
__all__ = ["AfmlError", "Episode", "Recording", "Result", "read", "score"]

# Each of these libraries reports usage unless told otherwise before it is imported.
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
moved.install()


def __getattr__(name: str) -> Any:
    """Load the Python API on first use, so that `afml --help` does not wait for NumPy."""
    if name in __all__:
        import importlib

        return getattr(importlib.import_module("afml.api"), name)
    raise AttributeError(f"module 'afml' has no attribute {name!r}")
