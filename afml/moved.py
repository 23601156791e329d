"""Released import paths whose names now live elsewhere. Programs and stored models may still use them."""

import importlib
import sys
from collections.abc import Sequence
from functools import partial
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

# A released module, and the modules that hold its names now; all are under `afml`. A module that still exists needs a
# row only for names that have left it.
MOVED = {
    "api": ["api.scoring", "ecg.result", "errors"],
    "cli.evaluate": ["cli.leaderboard"],
    "cli.printing": ["display"],
    "ecg.readers": ["readers"],
    "ecg.readers.binary": ["readers.binary"],
    "ecg.readers.channels": ["readers.channels"],
    "ecg.readers.decoding": ["readers.decoding"],
    "ecg.readers.discovery": ["readers.discovery"],
    "ecg.readers.edf": ["readers.formats.edf"],
    "ecg.readers.ishne": ["readers.formats.ishne"],
    "ecg.readers.numpy_array": ["readers.numpy_array", "readers.formats.numpy_file"],
    "ecg.readers.text": ["readers.text"],
    "ecg.readers.text.cells": ["readers.text.cells"],
    "ecg.readers.text.headings": ["readers.text.headings", "readers.text.metadata"],
    "ecg.readers.text.layout": ["readers.text.layout"],
    "ecg.readers.text.timing": ["readers.text.timing"],
    "ecg.readers.wfdb_header": ["readers.wfdb_header"],
    "ecg.readers.wfdb_record": ["readers.formats.wfdb_record"],
    "ecg.synthesis": ["datasets.synthesis"],
    "experiments.artifacts": ["experiments.tracking.artifacts"],
    "experiments.corpus": ["experiments.features.corpus"],
    "experiments.evaluate": ["experiments.evaluate.evaluation"],
    "experiments.feature_cache": ["experiments.features.cache"],
    "experiments.folds": ["experiments.train.folds"],
    "experiments.gate": ["experiments.registry.gate"],
    "experiments.history": ["experiments.registry.history"],
    "experiments.judging": ["experiments.evaluate.predictions"],
    "experiments.leaderboard": ["experiments.registry.leaderboard"],
    "experiments.liveness": ["experiments.tracking.liveness"],
    "experiments.locks": ["experiments.tracking.locks"],
    "experiments.plan": ["experiments.train.plan"],
    "experiments.promotion": ["experiments.registry.promotion"],
    "experiments.registry": ["experiments.registry.versions"],
    "experiments.reproduce": ["experiments.train.reproduce"],
    "experiments.resolve": ["experiments.registry.resolve"],
    "experiments.score_run": ["experiments.tracking.score_run"],
    "experiments.store": ["experiments.tracking.store"],
    "experiments.study": ["experiments.tune.study"],
    "experiments.study_plots": ["experiments.tune.plots"],
    "experiments.tracking": ["experiments.tracking.runs"],
    "experiments.train": ["experiments.train.training"],
    "experiments.tune": ["experiments.tune.tuning"],
    "methods.contract": ["methods.examples"],
    "methods.fitting": ["methods.training.loop"],
    "methods.hardware": ["methods.training.precision"],
    "methods.mfswt.spectral": ["methods.training.twins"],
    "methods.sequence": ["methods.training.runs"],
    "methods.sequence_network": ["methods.training.sequence_network"],
    "methods.tensorflow_import": ["methods.training.tensorflow_import"],
    "scoring.html": ["report.html"],
    "scoring.pool": ["parallel"],
    "scoring.report": ["report.pages"],
    "scoring.result": ["ecg.result"],
    "scoring.tables": ["tables"],
}


def install() -> None:
    """Make the paths of `MOVED` importable."""
    sys.meta_path.insert(0, _Finder())


class _Finder:
    """Finds a released module: as it is today or, if it is gone, as an empty one. Either then forwards names."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        package, _, released = name.partition(".")
        if package != "afml" or released not in MOVED:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec and spec.origin:
            spec.loader = _ExistingLoader(name, spec.origin)
            return spec
        is_package = any(other.startswith(f"{released}.") for other in MOVED)
        return ModuleSpec(name, _EmptyLoader(name, ""), is_package=is_package)


class _ExistingLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module)["__getattr__"] = partial(_forward, module)


class _EmptyLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_forward, module)


def _forward(module: ModuleType, name: str) -> Any:
    """A name that a released module no longer holds itself. Its new homes are imported only now."""
    homes = (importlib.import_module(f"afml.{home}") for home in MOVED[module.__name__.removeprefix("afml.")])
    if name == "__all__":  # for `import *`
        return [held for home in (*homes, module) for held in vars(home) if not held.startswith("_")]
    if not name.startswith("__") and not _is_submodule(module, name):
        for home in homes:
            if name in vars(home):
                return getattr(home, name)
    raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")


def _is_submodule(module: ModuleType, name: str) -> bool:
    """`from package import submodule` first asks the package, which must not load its heavy modules to answer."""
    return PathFinder.find_spec(name, vars(module).get("__path__", [])) is not None
