"""`afml.train` and `afml.tune`. MLflow and TensorFlow are imported only once the request is known to be sound."""

import os
from collections.abc import Mapping, Sequence

from afml.datasets.catalogue import DEMO
from afml.datasets.splits import TEST_SHARE
from afml.experiments.train.plan import DEFAULT_FOLDS, Plan
from afml.experiments.train.results import Trained, Tuned
from afml.methods.params import Value

Source = str | os.PathLike[str]


def train(
    method: str,
    data: Source | Sequence[Source] = DEMO,
    *,
    preset: str = "quick",
    split: str = "patient",
    folds: int = DEFAULT_FOLDS,
    epochs: int | None = None,
    seed: int = 0,
    params: Mapping[str, Value] | None = None,
    test_share: float = TEST_SHARE,
    ray: str | None = None,
) -> Trained:
    """Train a method, test it on held-out patients and register it, as `afml train` does.

    `data` is a database's name or a folder of labelled recordings, or several. `params` are as for `--set`.
    """
    plan = Plan(method, _join_sources(data), preset, split, folds, seed, _add_epochs(params, epochs), test_share)
    plan.build_method()
    from afml.experiments.train import training

    return training.train(plan, ray)


def tune(
    method: str,
    data: Source | Sequence[Source] = DEMO,
    *,
    trials: int,
    study: str | None = None,
    timeout_s: float | None = None,
    preset: str = "quick",
    folds: int = DEFAULT_FOLDS,
    epochs: int | None = None,
    seed: int = 0,
    params: Mapping[str, Value] | None = None,
    ray: str | None = None,
) -> Tuned:
    """Search a method's parameters and register the best setting, as `afml tune` does.

    `trials` counts those of earlier calls too, so the same call resumes a study. `params` stay fixed.
    """
    plan = Plan(method, _join_sources(data), preset, "patient", folds, seed, _add_epochs(params, epochs))
    plan.build_method()
    from afml.experiments.tune import tuning

    return tuning.tune(plan, trials, study, timeout_s, ray)


def _join_sources(data: Source | Sequence[Source]) -> str:
    if isinstance(data, str | os.PathLike):
        return os.fspath(data)
    return ",".join(map(os.fspath, data))


def _add_epochs(params: Mapping[str, Value] | None, epochs: int | None) -> dict[str, Value]:
    overrides = dict(params or {})
    if epochs is not None:
        overrides["epochs"] = epochs
    return overrides
