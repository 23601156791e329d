"""All that a network's training needs to go on after an epoch, in one file without pickle."""

import json
import logging
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from afml.files import atomic_path

log = logging.getLogger(__name__)

History = list[dict[str, float]]  # the losses of each epoch


def save_snapshot(path: Path, variables: Sequence[Any], rng: np.random.Generator, history: History) -> None:
    """Save Keras variables (weights, dropout's seeds, the optimizer's state) and the generator that draws batches."""
    notes = json.dumps({"rng": rng.bit_generator.state, "history": history}).encode()
    with atomic_path(path) as partial, partial.open("wb") as file:
        np.savez(file, *(variable.numpy() for variable in variables), notes=np.frombuffer(notes, np.uint8))


def restore_snapshot(path: Path, variables: Sequence[Any], rng: np.random.Generator) -> History:
    """Put back what was saved, and return the epochs that it holds: none if the file is missing or damaged."""
    if not path.is_file():
        return []
    try:
        with path.open("rb") as file, np.load(file) as saved:
            notes = json.loads(saved["notes"].tobytes())
            values = [saved[f"arr_{index}"] for index in range(len(saved.files) - 1)]
        if [value.shape for value in values] != [tuple(variable.shape) for variable in variables]:
            raise ValueError("it is of another network")
    except (zipfile.BadZipFile, ValueError, KeyError, EOFError):
        log.warning("a checkpoint is damaged or does not fit, so that network is trained from its start")
        return []
    for variable, value in zip(variables, values, strict=True):
        variable.assign(value)
    rng.bit_generator.state = notes["rng"]
    return notes["history"]
