"""Versions with made-up results, which cost no training, and the command line without a new process."""

import json
import shutil
from pathlib import Path

import pytest

from afml.experiments.registry.versions import MODEL_NAME, read_registered_model
from afml.files import hash_files
from tests.shell import afml
from tests.support import FIXTURES


@pytest.fixture
def add_version(client, tmp_path):
    """`add_version(counts, …)` registers the small released model, untagged, as if a run had measured those counts.

    `files` are more artifacts of the run, and other keywords go into the model's `training`.
    """

    def add(counts, files=None, **training):
        if not read_registered_model(client):
            client.create_registered_model(MODEL_NAME)
            client.create_experiment("made up", str(tmp_path / "artifacts"))
        run_id = client.create_run(client.get_experiment_by_name("made up").experiment_id).info.run_id
        for path, content in ({"cv/counts.json": counts} | (files or {})).items():
            client.log_dict(run_id, content, path)
        folder = Path(shutil.copytree(FIXTURES / "model-v1", tmp_path / run_id / "data" / "model"))
        manifest = json.loads((folder / "model.json").read_bytes())
        manifest["training"] |= {"run_id": run_id, "simulated": False, "data": "gone"} | training
        (folder / "model.json").write_text(json.dumps(manifest))
        names = (folder / "SHA256SUMS").read_text().split()[1::2]
        (folder / "SHA256SUMS").write_text("".join(f"{hash_files(folder / name)}  {name}\n" for name in names))
        return int(client.create_model_version(MODEL_NAME, str(tmp_path / run_id), run_id).version)

    return add


@pytest.fixture
def command():
    """`command(*arguments, status=0)` runs afml in this process and returns what it printed."""

    def invoke(*arguments, status=0):
        done = afml(*arguments, status=status)
        return done.stdout or done.stderr

    return invoke
