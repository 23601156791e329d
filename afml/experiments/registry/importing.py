"""Registering a model that was trained elsewhere."""

import tempfile
from pathlib import Path

from afml.experiments.registry.versions import DESCRIBING_TAGS, register
from afml.experiments.tracking.runs import begin_run
from afml.experiments.tracking.ui import DESCRIPTION
from afml.scoring.model import Model, copy_model


def register_import(model: Model) -> tuple[int, str]:
    """Register a copy of a model's files, and of nothing else in its folder. Returns the version, and the run's id."""
    tags = {key: str(model.training[key]) for key in DESCRIBING_TAGS if key in model.training}
    tags |= {"simulated": str(model.simulated).lower(), "imported": "true", "model_digest": model.digest[:16]}
    with begin_run(f"import of {model.label}", "import").active() as run, tempfile.TemporaryDirectory() as scratch:
        run.log_params(model.method.values)
        run.set_tags(tags | {DESCRIPTION: "Imported: it was trained elsewhere, so it has no figures here."})
        folder = Path(scratch, "model")
        copy_model(model, folder)
        return register(run.client, run.id, folder, tags), run.id
