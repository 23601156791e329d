"""One training: folds, calibration, the final network, its test, and its registration."""

import logging
import tempfile
import time
from collections.abc import Mapping
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from afml.errors import AfmlError
from afml.evaluation.metrics import defined
from afml.evaluation.summary import Summary, measure, summarise
from afml.experiments.cluster import choose_mapper
from afml.experiments.evaluate.predictions import (
    NativePredictions,
    Prediction,
    decide,
    join_native,
    judge_predictions,
    predict_records,
    rate_native,
)
from afml.experiments.registry import versions
from afml.experiments.tracking import artifacts
from afml.experiments.tracking.runs import Run, begin_run, open_run
from afml.experiments.train.folds import Fit, fit, predict_fold
from afml.experiments.train.plan import Plan, Setup, prepare
from afml.experiments.train.results import Trained
from afml.scoring.decision import Decision
from afml.scoring.model import Model, open_model, save_model

log = logging.getLogger(__name__)

_EXPORT_TOLERANCE = 1e-3


def train(plan: Plan, ray_address: str | None = None) -> Trained:
    """Train, test and register a model, as one MLflow run."""
    plan.build_method()  # a mistake in the request is reported before there is a run
    with begin_run(plan.method, "train").active() as run:
        return train_in(run, prepare(plan), ray_address)


def train_in(
    run: Run, setup: Setup, ray_address: str | None = None, more_tags: Mapping[str, str] | None = None, trials: int = 0
) -> Trained:
    """Train in a run that the caller owns. `more_tags` go on the run and on the version.

    `trials` is how many settings a study compared, on the same folds, to choose this one.
    """
    from afml.methods.training.loop import describe_device

    started, method, split = time.monotonic(), setup.method, setup.split
    tags = log_setup(run, setup) | {"device": describe_device(method), **(more_tags or {})}
    if trials:
        tags["trials"] = str(trials)
    out_of_fold, native, final = _cross_validate(run, setup, ray_address)
    decision = decide(out_of_fold, method.values["flutter_is_af"], method.values["strip_leeway"])
    final = final or fit(setup, None, partial(log_epoch, "final model", [run]))
    budget = {
        "training_examples": len(final.examples),
        "examples_seen": final.epochs * method.count_epoch(final.examples),
    }

    with tempfile.TemporaryDirectory() as scratch:
        model = _save_checked(
            Path(scratch, "model"), setup, final, decision, budget | tags | {"run_id": run.id, "trials": trials}
        )
        predictions = {"cv": out_of_fold}
        if split.test():
            predictions["test"], native = predict_records(model.load_detector(), split.test())
        metrics, summaries = defined(asdict(decision) | budget), {}
        with run.artifacts() as folder:
            for side, some in predictions.items():
                if some:
                    summaries[side], tags["ground"] = _report(folder / side, setup, some, decision)
                    metrics |= defined(summaries[side].metrics, f"{side}_")
            native_metrics, matrix = rate_native(method, native)
            artifacts.write_confusion(folder / "native", matrix, method.classes, f"{setup.plan.method}: its own units")
            artifacts.write_features(folder / "features.png", setup.plan.method, method, final.examples)
        metrics |= defined(native_metrics, "native_") | {"run_seconds": time.monotonic() - started}
        run.log_metrics(metrics)
        absent = [name for index, name in enumerate(method.classes) if index not in final.examples.labels]
        run.set_tags(tags | ({"absent_classes": ",".join(absent)} if absent else {}))
        version = versions.register(run.client, run.id, model.folder, tags)
    return Trained(run.id, version, metrics, summaries, setup.plan.split)


def log_setup(run: Run, setup: Setup) -> dict[str, str]:
    """Log the parameters, the dataset and the patients of each side. Returns the tags that it set."""
    plan, dataset = setup.plan, setup.dataset
    request = {"method": plan.method, "data": dataset.name, "preset": plan.preset, "split": plan.split}
    run.log_params(request | {"folds": setup.split.n_folds, "seed": plan.seed} | setup.method.values)
    run.log_dataset(dataset, "training")
    tags = request | {"data_digest": dataset.digest, "simulated": str(dataset.simulated).lower()}
    run.set_tags(tags)
    with run.artifacts() as folder:
        artifacts.write_json(folder / "patients.json", setup.split.patients())
        artifacts.write_curves(folder / "estimates", setup.curves)
    return tags


def log_epoch(what: str, runs: list[Run], epoch: int, curves: dict[str, float]) -> None:
    """Show an epoch's figures, and log them."""
    log.info("%s, epoch %d: %s", what, epoch, ", ".join(f"{name} {value:.3f}" for name, value in curves.items()))
    for run in runs:
        run.log_metrics(curves, epoch)


def _cross_validate(
    run: Run, setup: Setup, ray_address: str | None
) -> tuple[list[Prediction], NativePredictions, Fit | None]:
    """Out-of-fold predictions and, if there is only one fold, its network, which is then the final one."""
    count = setup.split.n_folds
    children = (run.create_child(f"fold {fold + 1}", "fold") for fold in range(count))
    if count == 1:
        return _fit_fold(setup, 0, next(children), run)
    results = list(
        choose_mapper(ray_address)(partial(_predict_out_of_fold, setup), enumerate(child.id for child in children))
    )
    natives = [native for _, native in results] or [NativePredictions(np.empty(0, int), np.empty(0), np.empty(0))]
    return [prediction for predictions, _ in results for prediction in predictions], join_native(natives), None


def _predict_out_of_fold(setup: Setup, fold_and_run: tuple[int, str]) -> tuple[list[Prediction], NativePredictions]:
    fold, run_id = fold_and_run
    if (child := open_run(run_id)) is None:
        raise AfmlError("the fold's run cannot be found: it was deleted, or this node uses another MLflow store")
    return _fit_fold(setup, fold, child)[:2]


def _fit_fold(
    setup: Setup, fold: int, child: Run, *also_log_to: Run
) -> tuple[list[Prediction], NativePredictions, Fit]:
    with child.active():
        child.log_params({"method": setup.plan.method, "fold": fold + 1} | setup.method.values)
        fitted = fit(
            setup, fold, partial(log_epoch, f"fold {fold + 1} of {setup.split.n_folds}", [child, *also_log_to])
        )
        predictions, native = predict_fold(setup, fold, fitted.network, native=not setup.split.test())
        if predictions:
            outcomes = judge_predictions(predictions, Decision(), setup.method.values["flutter_is_af"])
            child.log_metrics(
                defined(measure(outcomes, intervals=False), "fold_")
                | defined(rate_native(setup.method, native)[0], "native_")
            )
    return predictions, native, fitted


def _save_checked(folder: Path, setup: Setup, final: Fit, decision: Decision, training: Mapping[str, Any]) -> Model:
    """Write the model folder, open it as scoring would, and hold its exported network against Keras."""
    from afml.methods.training.loop import export_onnx, wrap_network

    learned = setup.split.training()
    training = {**training, "simulated": setup.dataset.simulated, "folds": setup.split.n_folds, "seed": setup.plan.seed}
    patients, digests = (record.patient for record in learned), (record.digest for record in learned)
    save_model(
        folder,
        setup.plan.method,
        setup.method,
        final.network,
        export_onnx(final.network),
        decision,
        patients,
        digests,
        training,
    )
    model = open_model(folder)
    features, _ = next(setup.method.draw_batches(final.examples, 32, np.random.default_rng(0)))
    difference = np.abs(model.load_detector().network(features) - wrap_network(final.network)(features)).max()
    if not difference <= _EXPORT_TOLERANCE:
        raise AfmlError(f"the exported network differs from Keras by {difference:.2g}, so it is not registered")
    return model


def _report(folder: Path, setup: Setup, predictions: list[Prediction], decision: Decision) -> tuple[Summary, str]:
    """Write one side's evaluation; return it with the name of its ground."""
    outcomes = judge_predictions(predictions, decision, setup.method.values["flutter_is_af"])
    summary = summarise(outcomes)
    unit = "segments" if setup.plan.split == "segment" else "patients"
    side = f"test {unit}" if folder.name == "test" else f"out-of-fold {unit}"
    artifacts.write_summary(folder, summary, f"{setup.plan.method}: {side}")
    counts = artifacts.count_by_record([prediction.record for prediction in predictions], outcomes)
    artifacts.write_json(folder / "counts.json", counts)
    return summary, artifacts.name_ground(counts, setup.plan.split, setup.method.values)
