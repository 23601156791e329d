"""The promotion gate: is a challenger fit to serve, and better than the champion on patients unseen by both?"""

from collections import defaultdict
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from mlflow import MlflowClient

from afml.datasets.dataset import Dataset, load_dataset
from afml.datasets.record import Record
from afml.ecg.arrays import Floats
from afml.errors import AfmlError
from afml.evaluation.bootstrap import compare_paired
from afml.evaluation.metrics import defined, rate_confusion
from afml.experiments.evaluate.evaluation import judge_model, keep_unseen
from afml.experiments.registry.versions import CHAMPION, load_version
from afml.experiments.tracking.artifacts import count_by_record
from afml.experiments.tracking.runs import download_json, open_run
from afml.scoring.model import Model

Counts = dict[str, dict[str, Any]]
_LEAST_PATIENTS = 4


@dataclass(frozen=True)
class Rules:
    """What a challenger must show. With `data`, that dataset is the evidence instead of out-of-fold predictions."""

    min_sensitivity: float = 0.5
    min_specificity: float = 0.5
    confidence: float = 0.95
    data: str | None = None


@dataclass(frozen=True)
class Ruling:
    """The gate's answer."""

    passed: bool
    reason: str
    evidence: dict[str, Any] = field(default_factory=dict)


class Gate:
    """Judges versions under one set of rules, loading each model and its evidence once."""

    def __init__(self, client: MlflowClient, rules: Rules) -> None:
        self._client, self._rules = client, rules
        self._models: dict[int, Model] = {}
        self._counts: dict[int, Counts] = {}

    def load(self, version: int) -> Model:
        """A version's model."""
        if version not in self._models:
            self._models[version] = load_version(self._client, version)
        return self._models[version]

    def rule(self, challenger: int, champion: int | None, alias: str = CHAMPION) -> Ruling:
        """Whether the alias should move from the champion, if it has one, to the challenger."""
        if self.load(challenger).training["split"] == "segment":
            return Ruling(False, "it was trained on a segment split, so its figures say nothing of new patients")
        try:
            tables = self._gather([challenger] if champion is None else [challenger, champion], alias)
        except AfmlError as error:
            return Ruling(False, str(error))
        rules, rates = self._rules, defined(rate_confusion(tables[0].sum(axis=0)))
        evidence = {"basis": self._dataset.name[:500] if self._dataset else "out of fold", "patients": len(tables[0])}
        evidence |= rates | {key: value for key, value in asdict(rules).items() if key != "data"}
        comparison = compare_paired(*tables) if champion is not None else None
        evidence |= asdict(comparison) if comparison else {}
        for name, floor in (("sensitivity", rules.min_sensitivity), ("specificity", rules.min_specificity)):
            if rates[name] < floor:
                return Ruling(False, f"its {name}, {rates[name]:.3f}, is under the floor of {floor:g}", evidence)
        if comparison is None:
            return Ruling(
                True,
                f"it meets the floors, with F1 {rates['f1']:.3f} on {len(tables[0])} patients,"
                f" and there is no @{alias} yet",
                evidence,
            )
        better = comparison.share_ahead >= rules.confidence and comparison.challenger_f1 > comparison.champion_f1
        reason = (
            f"it is {'better' if better else 'not shown to be better'} than version {champion}"
            f" on {len(tables[0])} patients unseen by both:"
            f" F1 {comparison.challenger_f1:.3f} against {comparison.champion_f1:.3f},"
            f" ahead in {comparison.share_ahead:.1%} of"
            f" resamples ({rules.confidence:.0%} are needed)"
        )
        return Ruling(better, reason, evidence)

    def choose_best(self, candidates: list[int], champion: int | None, alias: str) -> int:
        """The candidate to put forward: of those that pass, or else of all, the winner of pairwise comparisons.

        Newer candidates come first, so one that has no patients in common with the leader does not displace it.
        """
        rulings = {}
        for version in sorted(candidates, reverse=True):
            try:
                rulings[version] = self.rule(version, champion, alias)
            except AfmlError as error:  # a damaged version must not keep the others from being promoted
                rulings[version] = Ruling(False, str(error))
        contenders = (
            [v for v, r in rulings.items() if r.passed]
            or [v for v, r in rulings.items() if r.evidence]
            or list(rulings)
        )
        best = contenders[0]
        for version in contenders[1:]:
            try:
                own, leading = (
                    rate_confusion(table.sum(axis=0))["f1"] for table in self._gather([version, best], alias)
                )
            except AfmlError:
                continue
            best = version if own > leading else best
        return best

    @cached_property
    def _dataset(self) -> Dataset | None:
        return load_dataset(self._rules.data) if self._rules.data else None

    def _gather(self, versions: list[int], alias: str) -> list[Floats]:
        """For each version, the confusion counts of each patient that all of them were judged on without learning."""
        models = [self.load(version) for version in versions]
        if self._dataset is None:
            if len({model.method.values["flutter_is_af"] for model in models}) > 1:
                raise AfmlError(
                    "the two models have no common ground: only one counts flutter as AF; compare them with --data"
                )
            counts = [self._read_out_of_fold(version) for version in versions]
        else:
            if self._dataset.simulated and alias == CHAMPION:
                raise AfmlError("simulated data is no evidence for @champion")
            records, _ = keep_unseen(self._dataset.records, models)
            counts = [self._measure(model, records, models[0].method.values["flutter_is_af"]) for model in models]
        shared = sorted(set.intersection(*map(set, counts)))
        by_record = all(counts[0][key]["whole"] for key in shared)
        tables = []
        for table in counts:
            patients: dict[str, Floats] = defaultdict(lambda: np.zeros(4))
            for key in shared:
                weight = table[key]["seconds"] if table[key]["whole"] and not by_record else 1
                patients[counts[0][key]["patient"]] += weight * np.array(table[key]["counts"])
            tables.append(np.array(list(patients.values())).reshape(-1, 4))
        tp, fp, fn, tn = tables[0].sum(axis=0)
        if len(tables[0]) < (_LEAST_PATIENTS if len(versions) > 1 else 1) or not (tp + fn and fp + tn):
            lack = "the two models have no common ground" if len(versions) > 1 else "there is too little evidence"
            raise AfmlError(
                f"{lack}: {len(tables[0])} unseen patients, and it takes {_LEAST_PATIENTS}"
                " with both AF and other rhythms; give a dataset with --data"
            )
        return tables

    def _read_out_of_fold(self, version: int) -> Counts:
        if version not in self._counts:
            model = self.load(version)
            run = open_run(model.training["run_id"])
            counts = run and download_json(self._client, run.id, "cv/counts.json")
            if not counts or model.training["split"] == "segment" or model.method.values["beats"] == "reference":
                raise AfmlError(
                    f"version {version} has no out-of-fold predictions by patient, from detected beats;"
                    " give a dataset with --data"
                )
            self._counts[version] = counts
        return self._counts[version]

    def _measure(self, model: Model, records: list[Record], flutter_is_af: bool) -> Counts:
        method = type(model.method)(
            "paper", model.method.values | {"flutter_is_af": flutter_is_af, "beats": "detected"}
        )
        return count_by_record(records, judge_model(replace(model, method=method), records))
