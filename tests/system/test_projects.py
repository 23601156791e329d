"""The loop through the real `mlflow` command, serving, and installs outside the checkout."""

import json
import os
import shutil
import signal
import sys
import zipfile
from contextlib import suppress
from pathlib import Path

import mlflow
import numpy as np
import psutil
import pytest
import requests

import afml as api
from afml.experiments.registry.promotion import promote
from afml.experiments.tracking.runs import search_runs
from tests.support import MLFLOW, ROOT, ecg, free_port, is_listening, read_csv, run, start, wait_until, write_ecg

LOCAL = ("--env-manager", "local")
PYFUNC = """
import json, sys, mlflow, numpy as np, pandas as pd
if len(sys.argv) > 2:  # as in an environment without afml
    sys.path = [path for path in sys.path if path != sys.argv[2]]
model = mlflow.pyfunc.load_model("models:/af-detector@champion")
row = model.predict(pd.DataFrame({"signal": [np.load(sys.argv[1]).astype(float)], "fs": [250]})).iloc[0].to_dict()
print(json.dumps(row | {"code": sys.modules["afml"].__file__, "tensorflow": "tensorflow" in sys.modules}))
"""


def copy_project(folder):
    shutil.copytree(ROOT / "afml", folder / "afml", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("MLproject", "python_env.yaml", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    return folder


def test_train_promote_and_score_through_mlflow_run(tmp_path, cohort):
    """With MLflow's defaults, and no setting at all."""
    copy_project(tmp_path)
    settings = [f"-P{pair}" for pair in (f"data={cohort}", "epochs=1", "epoch_examples=32", "folds=1", "dropout=0.30")]
    run(*MLFLOW, "run", ".", "-e", "ss_swt", *LOCAL, "--experiment-name", "mine", *settings)
    run(*MLFLOW, "run", ".", "-e", "promote", *LOCAL, "-Pforce=true")
    write_ecg("new/patient", "af")
    run(*MLFLOW, "run", ".", "-e", "score", *LOCAL, "-Ppath=new", "-Preport=true")
    assert read_csv("results/summary.csv")[0]["model"] == "models:/af-detector/1"
    assert Path("results/index.html").exists()

    client = mlflow.MlflowClient(f"sqlite:///{tmp_path}/mlflow.db")
    runs = {run.data.tags.get("afml.kind"): run for run in search_runs(client, "")}
    assert [run.info.status for run in search_runs(client, "")] == ["FINISHED"] * 4
    assert (
        runs["train"].info.experiment_id
        == runs["fold"].info.experiment_id
        == client.get_experiment_by_name("mine").experiment_id
    )
    assert runs["train"].data.tags["mlflow.project.entryPoint"] == "ss_swt"
    assert runs["fold"].data.params["dropout"] == "0.3"
    assert "test_auroc" in runs["train"].data.metrics
    assert runs["score"].data.metrics["recordings"] == 1


def test_mlflow_run_from_a_git_url_keeps_its_artifacts(tmp_path):
    repository = copy_project(tmp_path / "repository")
    for command in (
        ("init", "-b", "main"),
        ("add", "."),
        ("-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "afml"),
    ):
        run("git", *command, cwd=repository)
    (scratch := tmp_path / "scratch").mkdir()
    settings = ("-Pmethod=rr", "-Ptrials=1", "-Pepochs=1", "-Pfolds=1")
    run(
        *MLFLOW,
        "run",
        f"file://{repository}",
        "-v",
        "main",
        "-e",
        "tune",
        *LOCAL,
        *settings,
        env=os.environ | {"TMPDIR": str(scratch)},
    )
    shutil.rmtree(scratch)
    assert Path("optuna.db").exists()
    run(sys.executable, "-m", "afml", "score", write_ecg("r"), "--out", "out", "--model", "models:/af-detector/1")


def test_the_wheel_scores_without_the_checkout(tmp_path):
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall("site")
    script = f"import sys; sys.path = ['site'] + [path for path in sys.path if path != {str(ROOT)!r}]\n"
    script += "import afml.cli; print(afml.__file__); afml.cli.main()"
    assert (
        "site/afml"
        in run(sys.executable, "-c", script, "score", write_ecg("r", "af"), "--out", "out", "--report").stdout
    )
    assert read_csv("out/summary.csv")[0]["verdict"] == "af"


def test_the_pyfunc_restores_without_afml(registry, versions):
    promote(versions["good"])
    np.save("signal.npy", ecg("paroxysmal", 200))
    answer = json.loads(run(sys.executable, "-c", PYFUNC, "signal.npy", ROOT).stdout)
    expected = api.score("signal.npy", 250).summary()
    shared = set(expected) - {"lead", "model"}
    assert {key: answer[key] for key in shared} == {key: expected[key] for key in shared}
    assert "/code/afml/" in answer["code"]
    assert not answer["tensorflow"]
    requirements = Path(mlflow.pyfunc.get_model_dependencies("models:/af-detector@champion")).read_text()
    assert "onnxruntime==" in requirements
    assert "afml" not in requirements


def test_mlflow_models_serve(registry, versions):
    promote(versions["good"])
    port, signal_mv = free_port(), ecg("af").tolist()
    server = start(*MLFLOW, "models", "serve", "-m", "models:/af-detector@champion", "-p", port, *LOCAL)

    def ask(**row):
        return requests.post(f"http://127.0.0.1:{port}/invocations", json={"dataframe_records": [row]}, timeout=60)

    try:
        wait_until(lambda: is_listening(port), "the model server")
        (answer,) = ask(signal=signal_mv, fs=250).json()["predictions"]
        assert (answer["verdict"], answer["af_probability"]) == ("af", api.score(signal_mv, 250).af_probability)
        for readable, signal_value in (
            (False, [0] * 5000),
            (True, [None] * 300 + signal_mv),
            (True, [round(1000 * x) for x in signal_mv]),
        ):
            response = ask(signal=signal_value, fs=250.0)
            assert response.status_code == 200, response.text
            assert (
                json.loads(response.text, parse_constant=pytest.fail)["predictions"][0]["af_burden"] is not None
            ) == readable
        bad = [
            ({"signal": signal_mv}, "fs"),
            ({"signal": signal_mv, "fs": 5}, "too low"),
            ({"signal": signal_mv, "fs": "fast"}, "fs"),
        ]
        for row, cause in (*bad, ({"signal": [], "fs": 250}, "empty"), ({"signal": "ecg", "fs": 250}, "ecg")):
            response = ask(**row)
            assert (response.status_code, cause in response.text) == (400, True), response.text[:500]
    finally:
        os.killpg(server.pid, signal.SIGKILL)
        server.wait()


def test_the_ui_binds_to_loopback(client):
    port = free_port()
    server = start(sys.executable, "-m", "afml", "ui", "--port", port)
    try:
        wait_until(lambda: is_listening(port), "the UI")
        assert requests.get(f"http://127.0.0.1:{port}/health", timeout=60).ok
        addresses = set()
        for process in psutil.Process(server.pid).children(recursive=True):
            with suppress(psutil.NoSuchProcess):  # it may end, or be a zombie, by the time that it is asked
                addresses |= {c.laddr.ip for c in process.net_connections() if c.status == "LISTEN"}
        assert addresses == {"127.0.0.1"}
    finally:
        os.killpg(server.pid, signal.SIGKILL)
        server.wait()
