"""What afml's runs look like in MLflow's UI: a saved view of the runs table, the link to it, and each run's summary."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from urllib.parse import urlsplit

from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from afml.display import with_interval
from afml.experiments.tracking.store import connect, is_server

DEFAULT_PORT = 5000
DESCRIPTION = "mlflow.note.content"
# Compare lists metrics by the alphabet, in which digits come first: these copies put the headline at its top.
HEADLINE = {
    "1 test F1": "test_f1",
    "2 test sensitivity": "test_sensitivity",
    "3 test specificity": "test_specificity",
    "4 test AUROC": "test_auroc",
    "5 out-of-fold F1": "cv_f1",
}

_VIEW_KEY = "afml"
_VIEW_TAG = f"mlflow.sharedViewState.{_VIEW_KEY}"
_KIND_TAG = "mlflow.experimentKind"
_COLUMNS = [
    "tags.`method`",
    "tags.`data`",
    "tags.`split`",
    "metrics.`test_f1`",
    "metrics.`test_sensitivity`",
    "metrics.`test_specificity`",
    "metrics.`test_auroc`",
    "metrics.`cv_f1`",
    "attributes.`Models`",
    "attributes.`Description`",
]
_VIEW = {
    "searchFilter": "tags.data LIKE '%'",  # trainings, studies and evaluations, without their folds and trials
    "orderByKey": "metrics.`test_f1`",
    "orderByAsc": False,
    "selectedColumns": _COLUMNS,
    "columnOrder": _COLUMNS,
}
_MARKDOWN = re.compile(r"([\\`*\[\]<>])")


def prepare_experiment(client: MlflowClient, experiment_id: str) -> None:
    """Mark an experiment as one of runs, not of traces, and save afml's view in it. What is set already stays."""
    present = client.get_experiment(experiment_id).tags
    for key, value in {_KIND_TAG: "custom_model_development", _VIEW_TAG: json.dumps(_VIEW)}.items():
        if key not in present:
            with suppress(MlflowException):  # it may be another user's
                client.set_experiment_tag(experiment_id, key, value)


def link_runs(client: MlflowClient, experiment_id: str, port: int = DEFAULT_PORT) -> str:
    """The address of afml's view: on the server, without any password, or else where `afml ui` listens."""
    root = f"http://127.0.0.1:{port}"
    if is_server(client.tracking_uri):
        server = urlsplit(client.tracking_uri)
        root = f"{server.scheme}://{server.netloc.rpartition('@')[2]}{server.path.rstrip('/')}"
    return f"{root}/#/experiments/{experiment_id}/runs?workflowType=machine_learning&viewStateShareKey={_VIEW_KEY}"


def point_to_runs(run_id: str) -> str:
    """A sentence that says where to compare a run with the others."""
    client = connect()
    link = link_runs(client, client.get_run(run_id).info.experiment_id)
    if is_server(client.tracking_uri):
        return f"Compare the runs at {link}"
    return f"To compare the runs, start `afml ui` and open {link}"


def describe_result(tags: Mapping[str, str], metrics: Mapping[str, float]) -> str:
    """A run's result in a few sentences of Markdown, or nothing if it has no result."""
    unit = "segments" if tags.get("split") == "segment" else "patients"
    sides = {"test_": f"on test {unit}", "cv_": "out of fold", "fold_": "on this fold"}
    results = [_describe_side(metrics, prefix, where) for prefix, where in sides.items()]
    sentences = [result for result in results if result]
    if not sentences:
        return ""
    if "method" in tags and "data" in tags:
        sentences.append(_MARKDOWN.sub(r"\\\1", f"Method {tags['method']}, data {tags['data']}."))
    if tags.get("split") == "segment":
        sentences.insert(0, "Every patient is on both sides: this will not hold on new patients.")
    if tags.get("simulated") == "true":
        sentences.insert(0, "Simulated data.")
    return " ".join(sentences)


def _describe_side(metrics: Mapping[str, float], prefix: str, where: str) -> str:
    rates = [
        f"{name} {metrics[prefix + name]:.3f}" for name in ("sensitivity", "specificity") if prefix + name in metrics
    ]
    if f1 := with_interval(metrics, f"{prefix}f1"):
        rates.insert(0, f"F1 {f1}")
    if not rates:
        return ""
    sentence = f"{', '.join(rates)} {where}."
    return sentence[0].upper() + sentence[1:]
