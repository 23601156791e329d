"""Dividing a dataset into test patients and folds of the rest. The result depends on the data alone, not on a seed."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from afml.datasets.folder import NOISE_STRETCHES
from afml.datasets.record import Record
from afml.ecg.arrays import Ints
from afml.ecg.rhythm import Kind
from afml.errors import AfmlError
from afml.files import hash_values

TEST = -1
TRAIN_ONLY = -2  # in no validation fold
TEST_SHARE = 0.2
VALIDATION_SHARE = 0.2
_LEAST_PATIENTS = 3  # of a class: one to test, one to validate, one to train on


@dataclass(frozen=True)
class Split:
    """The side (`TEST`, `TRAIN_ONLY` or a fold's number) of each patient or, in a segment split, of each second."""

    records: Sequence[Record]
    n_folds: int
    patient_sides: Mapping[str, int]
    second_sides: Mapping[str, Ints] = field(default_factory=dict)

    def test(self) -> list[Record]:
        """The records that nothing is fitted on."""
        return self._on({TEST})

    def validation(self, fold: int) -> list[Record]:
        """The records that a fold's model is judged on."""
        return self._on({fold})

    def training(self, fold: int | None = None) -> list[Record]:
        """The records that a fold's model, or the final one, learns from."""
        return self._on({side for side in (TRAIN_ONLY, *range(self.n_folds)) if side != fold})

    def patients(self) -> dict[str, list[str]]:
        """The patients on each side."""
        sides = {"test": self.test(), "train": self.training()}
        sides |= {f"fold_{fold + 1}": self.validation(fold) for fold in range(self.n_folds)}
        return {side: sorted({record.patient for record in records}) for side, records in sides.items()}

    def _on(self, sides: Collection[int]) -> list[Record]:
        chosen = []
        for record in self.records:
            if record.id not in self.second_sides:
                chosen += [record] * (self.patient_sides.get(record.patient, TRAIN_ONLY) in sides)
            elif (kept := np.isin(self.second_sides[record.id], list(sides))).any():
                chosen.append(record.keep_seconds(kept))
        return chosen


def split_patients(
    records: Sequence[Record], n_folds: int, test_share: float = TEST_SHARE, validation_share: float = VALIDATION_SHARE
) -> Split:
    """Split by patient, within each cohort and AF burden.

    A cohort's test patients are therefore the same whatever it is joined with, and whatever `n_folds` is. One fold
    means one validation set, and none means no validation.
    """
    seconds: dict[str, Ints] = defaultdict(lambda: np.zeros(len(Kind), int))
    for record in records:
        if record.noise_stretch is None:
            seconds[record.patient] = seconds[record.patient] + record.count_stated_seconds()
    strata: dict[tuple[str, str], list[str]] = defaultdict(list)
    for patient in sorted(seconds, key=hash_values):
        strata[_name_stratum(seconds[patient]), patient.rpartition("/")[0]].append(patient)
    ordered = [patient for key in sorted(strata) for patient in strata[key]]
    classes = {
        "with AF": [p for p in ordered if seconds[p][Kind.AF]],
        "with time out of AF": [p for p in ordered if seconds[p][Kind.SINUS :].sum() > seconds[p][Kind.AF]],
    }
    for name, members in classes.items():
        if len(members) < _LEAST_PATIENTS:
            raise AfmlError(
                f"too few patients {name} to split by patient: the data has {len(members)}, and needs {_LEAST_PATIENTS}"
            )

    sides = {p: TEST for members in strata.values() for i, p in enumerate(members) if _is_dealt(i, test_share)}
    if test_share:
        _cover_classes(sides, TEST, classes, seconds)
        sides |= _place_noise(records)
    rest = [patient for patient in ordered if patient not in sides]
    if len(rest) < n_folds:
        raise AfmlError(f"too few patients for {n_folds} folds: {len(rest)} are left beside the test patients")
    if n_folds > 1:
        sides |= {patient: index % n_folds for index, patient in enumerate(rest)}
    elif n_folds == 1:
        sides |= {patient: 0 for index, patient in enumerate(rest) if _is_dealt(index, validation_share)}
        _cover_classes(sides, 0, classes, seconds)
    for fold in range(max(n_folds, 1)):
        for name, members in classes.items():
            if all(sides.get(patient) in (TEST, fold) for patient in members):
                raise AfmlError(
                    f"too few patients {name}: fold {fold + 1} would have none to learn from; try other --folds"
                )
    return Split(records, n_folds, sides)


def split_published(records: Sequence[Record], folds: Sequence[Sequence[str]]) -> Split:
    """A paper's own folds, given as record names. There are no test patients beside them."""
    fold_of = {name: fold for fold, names in enumerate(folds) for name in names}
    if missing := sorted(set(fold_of) - {record.name for record in records}):
        raise AfmlError(f"the paper's folds need records that the data lacks: {', '.join(missing)}")
    listed = [record for record in records if record.name in fold_of]
    return Split(listed, len(folds), {record.patient: fold_of[record.name] for record in listed})


def split_segments(
    records: Sequence[Record],
    n_folds: int,
    segment_s: int,
    test_share: float = TEST_SHARE,
    validation_share: float = VALIDATION_SHARE,
) -> Split:
    """Split by segment, as some papers do. Every patient is on both sides, so its figures do not hold on new ones."""
    sides = {}
    for record in records:
        if record.noise_stretch is None:
            n_seconds = int(record.seconds_by_kind.sum())
            test, fold = np.random.default_rng(int(record.digest[:15], 16)).random(
                (2, math.ceil(n_seconds / segment_s))
            )
            rest = (
                (fold * n_folds).astype(int)
                if n_folds > 1
                else np.where(fold < validation_share * n_folds, 0, TRAIN_ONLY)
            )
            sides[record.id] = np.where(test < test_share, TEST, rest).astype(np.int8).repeat(segment_s)[:n_seconds]
    return Split(records, n_folds, _place_noise(records), sides)


def _name_stratum(seconds: Ints) -> str:
    if seconds[Kind.AF]:
        return "af always" if seconds[Kind.AF] >= 0.95 * seconds[Kind.SINUS :].sum() else "af at times"
    only = np.flatnonzero(seconds)
    return f"no af, {Kind(only[0]).name}" if len(only) == 1 and only[0] in (Kind.OTHER, Kind.NOISE) else "no af"


def _is_dealt(index: int, share: float) -> bool:
    """True for an evenly spaced `share` of all indices."""
    return math.floor((index + 1) * share + 0.5) > math.floor(index * share + 0.5)


def _cover_classes(
    sides: dict[str, int], side: int, classes: dict[str, list[str]], seconds: Mapping[str, Ints]
) -> None:
    """Give `side` a patient of each class, where strata were too small to deal it one."""
    for members in classes.values():
        free = [patient for patient in members if patient not in sides]
        if free and not any(sides.get(patient) == side for patient in members):
            sides[min(free, key=lambda patient: np.count_nonzero(seconds[patient]))] = side


def _place_noise(records: Sequence[Record]) -> dict[str, int]:
    """The last stretch of each noise record is for testing; the others are for training in every fold."""
    return {record.patient: TEST for record in records if record.noise_stretch == NOISE_STRETCHES - 1}
