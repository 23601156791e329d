"""From the counts that runs keep for each record to counts for each patient, on the records that models share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from afml.ecg.arrays import Bools, Floats
from afml.ecg.timeline import STRIP_S
from afml.evaluation.metrics import COUNTS

Counts = dict[str, dict[str, Any]]  # by a record's fingerprint: its `patient`, `whole`, `seconds` and `counts`


@dataclass(frozen=True)
class PatientCounts:
    """For each model, a row of confusion counts for each patient, in `unit`s. `left_out` records fit no such unit."""

    tables: list[Floats]
    unit: str
    left_out: int


def count_shared(models: Sequence[Mapping[str, Mapping[str, Any]]]) -> PatientCounts:
    """Add up each model's counts by patient, over the records that all of the models were judged on."""
    keys = sorted(set(models[0]).intersection(*models[1:]))
    records = [models[0][key] for key in keys]
    whole = np.array([record["whole"] for record in records], bool)
    seconds = np.array([record["seconds"] for record in records], float)
    patients = np.array([record["patient"] for record in records], str)

    unit, weights = _weigh(whole, seconds, patients)
    kept = weights > 0
    names, owners = np.unique(patients[kept], return_inverse=True)
    tables: list[Floats] = []
    for model in models:
        counts = np.array([model[key]["counts"] for key in keys], float).reshape(-1, len(COUNTS))
        table = np.zeros((len(names), len(COUNTS)))
        np.add.at(table, owners, counts[kept] * weights[kept, None])
        tables.append(table)
    return PatientCounts(tables, unit, int(np.count_nonzero(~kept)))


def _weigh(whole: Bools, seconds: Floats, patients: Any) -> tuple[str, Floats]:
    """The unit, and what each record's counts weigh in it.

    A strip's label holds for each of its seconds. That of a long record says only that it holds AF somewhere, so it is
    never counted beside seconds: of such records and annotated ones, the kind with fewer patients is left out.
    """
    long_whole = whole & (seconds > STRIP_S)
    if whole.all() or len(set(patients[long_whole])) > len(set(patients[~whole])):
        return "record", whole.astype(float)
    weights = np.where(whole, seconds, 1.0)
    weights[long_whole] = 0
    return "second", weights
