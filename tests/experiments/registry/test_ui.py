"""What MLflow's UI is given, and what it then shows in a browser."""

import re
import shutil
import signal
from pathlib import Path

import pytest

from afml.experiments.registry.versions import list_versions
from afml.experiments.tracking.runs import begin_run
from afml.experiments.tracking.ui import DESCRIPTION, describe_result, link_runs, point_to_runs
from tests.support import AFML, free_port, is_listening, start, wait_until


def test_a_run_and_its_logged_model_show_the_result(registry, versions):
    run = registry.get_run(list_versions(registry)[versions["good"]].run_id)
    metrics = run.data.metrics
    assert run.data.tags[DESCRIPTION].startswith(f"F1 {metrics['test_f1']:.3f}")
    assert metrics[min(metrics)] == metrics["test_f1"], "Compare lists metrics by the alphabet"
    logged = registry.get_logged_model(run.outputs.model_outputs[0].model_id)
    assert logged.params == run.data.params
    assert {metric.key: metric.value for metric in logged.metrics}["cv_f1"] == metrics["cv_f1"]
    assert len(registry.get_metric_history(run.info.run_id, "cv_f1")) == 1
    assert link_runs(registry, "0") in point_to_runs(run.info.run_id)


def test_a_description_follows_the_run_until_a_person_writes_one(client):
    run = begin_run("study", "study")
    for step, (f1, expected) in enumerate([(0.5, "F1 0.500 out of fold."), (0.6, "F1 0.600 out of fold.")]):
        with run.active():
            run.log_metrics({"cv_f1": f1}, step)
        assert client.get_run(run.id).data.tags[DESCRIPTION] == expected
    client.set_tag(run.id, DESCRIPTION, "mine")
    with run.active():
        run.log_metrics({"cv_f1": 0.7}, 2)
    assert client.get_run(run.id).data.tags[DESCRIPTION] == "mine"


def test_a_description_warns_and_keeps_names_as_text():
    tags = {"method": "rr", "data": "[a](b)<i>", "split": "segment", "simulated": "true"}
    text = describe_result(tags, {"test_f1": 1.0})
    assert text.startswith("Simulated data. Every patient is on both sides")
    assert text.endswith(r"data \[a\](b)\<i\>.")


def test_a_link_to_a_server_holds_no_password():
    class Client:
        tracking_uri = "https://me:s3cret@mlflow.example.org/team/"

    assert link_runs(Client, "7").startswith("https://mlflow.example.org/team/#/experiments/7/runs?")


def test_afml_ui_opens_on_the_sorted_runs(registry):
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    port = free_port()
    server = start(*AFML, "ui", "--port", port)
    try:
        log = next(Path().glob("process-*.log"))
        link = wait_until(lambda: re.search(r"Open (\S+)\s", log.read_text()), "the link")[1]
        flags = ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]
        flags.append("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
        with playwright.sync_playwright() as driver:
            page = driver.chromium.launch(executable_path=chromium, args=flags).new_page()
            page.set_viewport_size({"width": 2600, "height": 900})
            page.set_default_timeout(120_000)
            page.goto(link)
            page.wait_for_selector(".is-ordered-by:has-text('test_f1')")
            page.wait_for_selector("[role=row][row-index='4'] [col-id*=test_f1]")
            headings = page.get_by_role("columnheader").all_inner_texts()
            cells = [page.inner_text(f"[role=row][row-index='{row}'] [col-id*=test_f1]") for row in range(5)]
    finally:
        server.send_signal(signal.SIGTERM)
        status = server.wait(60)
    assert {"method", "data", "test_f1", "test_sensitivity", "cv_f1", "Description"} <= set(map(str.strip, headings))
    scores = [float(cell.removesuffix("...")) for cell in cells]
    assert scores == sorted(scores, reverse=True)
    assert (status, is_listening(port)) == (0, False)
