"""Running a detector over labelled records, and holding what it says against their labels."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from afml.datasets.record import Record
from afml.ecg.arrays import Bools, Floats, Ints
from afml.ecg.timeline import STRIP_S, Timeline
from afml.errors import AfmlError
from afml.evaluation.calibration import fit_decision, fit_sensitive_threshold
from afml.evaluation.metrics import rate_classes
from afml.evaluation.outcomes import Outcome, Reference, judge, pool
from afml.experiments.features.corpus import attach_features, can_score
from afml.methods.contract import Method
from afml.methods.examples import Units
from afml.progress import track
from afml.scoring.decision import Decision, find_episodes
from afml.scoring.detector import Detector, Evidence
from afml.scoring.extraction import Chunk

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Prediction:
    """A detector's raw output for each second of a record."""

    record: Record
    raw: Floats
    usable: Bools


@dataclass(frozen=True)
class NativePredictions:
    """Class probabilities of the method's own units, after and before its smoothing, and their labels."""

    labels: Ints
    probabilities: Floats
    unsmoothed: Floats


def predict_records(
    detector: Detector, records: Sequence[Record], native: bool = True
) -> tuple[list[Prediction], NativePredictions]:
    """Predict each record that the method can score and, if `native`, the examples that it selects from them."""
    method = detector.method
    cached = attach_features([record for record in records if can_score(method, record)], method)
    evidence = {
        id(record.units()): detector.weigh([record.chunk()]) for record in track(cached, "Predicting", len(cached))
    }
    predictions = [Prediction(r.record, evidence[id(r.units())].raw, evidence[id(r.units())].usable) for r in cached]

    none = np.empty((0, len(method.classes)))
    parts = [NativePredictions(np.empty(0, np.int8), none, none)]
    for selection in method.select(cached, np.random.default_rng(0), training=False).selections if native else ():
        weighed = evidence.get(id(selection.units)) or _weigh_units(detector, selection.units)
        parts.append(
            NativePredictions(
                selection.labels, weighed.probabilities[selection.index], weighed.unsmoothed[selection.index]
            )
        )
    return predictions, join_native(parts)


def join_native(parts: Sequence[NativePredictions]) -> NativePredictions:
    """Several sets of native predictions as one."""
    return NativePredictions(
        *(np.concatenate([getattr(part, name) for part in parts]) for name in ("labels", "probabilities", "unsmoothed"))
    )


def rate_native(method: Method, native: NativePredictions) -> tuple[dict[str, float], Ints]:
    """The metrics and confusion matrix of the method's own units; `unsmoothed_` ones too if it votes or smooths."""
    metrics, matrix = rate_classes(native.labels, native.probabilities, method.classes)
    if not np.array_equal(native.probabilities, native.unsmoothed):
        single, _ = rate_classes(native.labels, native.unsmoothed, method.classes)
        metrics |= {
            f"unsmoothed_{name}": single[name]
            for name in ("sensitivity", "specificity", "accuracy", "auroc")
            if name in single
        }
    return metrics, matrix


def judge_predictions(predictions: Sequence[Prediction], decision: Decision, flutter_is_af: bool) -> list[Outcome]:
    """The outcome of each record that has labelled time."""
    outcomes = []
    for prediction in predictions:
        timeline = decision.apply(prediction.raw, prediction.usable)
        outcomes.append(
            judge_record(prediction.record, timeline, np.array(find_episodes(timeline), float), flutter_is_af)
        )
    return insist_on_outcomes(outcomes)


def judge_record(record: Record, timeline: Timeline, episodes: Floats, flutter_is_af: bool) -> Outcome | None:
    """One record's outcome."""
    reference = Reference(
        record.name,
        record.database,
        record.patient,
        record.duration_s,
        record.rhythm,
        record.whole,
        record.reference_beats(),
    )
    return judge(reference, timeline, episodes, flutter_is_af)


def insist_on_outcomes(outcomes: Sequence[Outcome | None]) -> list[Outcome]:
    """The outcomes that exist, of which there must be one."""
    if present := [outcome for outcome in outcomes if outcome is not None]:
        return present
    raise AfmlError("there is no labelled ECG to judge the model on")


def decide(predictions: Sequence[Prediction], flutter_is_af: bool, strip_leeway: float = 0) -> Decision:
    """The calibration and thresholds that suit out-of-fold predictions."""
    if not predictions:
        return Decision()
    outcomes = judge_predictions(predictions, Decision(), flutter_is_af)
    slope, intercept, threshold = fit_decision(pool(outcomes))
    strips = [outcome for outcome in outcomes if strip_leeway and outcome.reference.duration_s <= STRIP_S]
    for_strips = fit_sensitive_threshold(pool(strips), slope, intercept, strip_leeway) if strips else None
    if strip_leeway and for_strips is None:
        log.warning("too few patients have strips for strip_leeway: one threshold serves all recordings")
    return Decision(slope, intercept, threshold, for_strips)


def _weigh_units(detector: Detector, units: Units) -> Evidence:
    """Units that are no part of a record's timeline, such as noisy copies."""
    return detector.weigh([Chunk(units, np.empty(0, bool), np.empty(0))])
