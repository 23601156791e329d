"""Running a detector over labelled records, and holding what it says against their labels."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from afml.datasets.record import Record
from afml.ecg.arrays import Bools, Floats, Ints
from afml.ecg.rhythm import is_af
from afml.ecg.timeline import Timeline
from afml.errors import AfmlError
from afml.evaluation.metrics import rate_classes
from afml.evaluation.outcomes import Outcome, Reference, judge
from afml.experiments.evaluate.cases import Case
from afml.experiments.evaluate.deciding import fit_cases
from afml.experiments.features.corpus import CachedRecord, attach_features, can_score
from afml.methods.contract import Method
from afml.methods.examples import Rows, Units
from afml.progress import track
from afml.scoring.decision import Decision, find_episodes
from afml.scoring.detector import Detector, Evidence, combine_leads
from afml.scoring.extraction import Chunk
from afml.scoring.flags import find_review_reasons


@dataclass(frozen=True)
class Prediction:
    """A detector's raw output for each second of a record, as in `Evidence`."""

    record: Record
    raw: Floats
    usable: Bools
    flutter: Floats | None = None
    heart_rate: Floats | None = None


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
    predictions = []
    weighed: dict[Rows, Evidence] = {}  # by the file of the feature cache that it was made from
    for record in track(cached, "Predicting", len(cached)):
        evidence = _examine(detector, record)
        predictions.append(
            Prediction(record.record, evidence.raw, evidence.usable, evidence.flutter, evidence.heart_rate)
        )
        if native and method.caches_records:
            weighed[record.units().features] = evidence

    none = np.empty((0, len(method.classes)))
    parts = [NativePredictions(np.empty(0, np.int8), none, none)]
    if native:
        for selection in method.select(cached, np.random.default_rng(0), training=False).selections:
            evidence = _recall_or_weigh(detector, selection.units, weighed)
            chosen = selection.index
            parts.append(
                NativePredictions(selection.labels, evidence.probabilities[chosen], evidence.unsmoothed[chosen])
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
        spans = find_episodes(timeline)
        flagged = bool(find_review_reasons(decision, timeline, spans, prediction.raw, prediction.flutter))
        episodes = np.array(spans, float)
        outcomes.append(
            judge_record(prediction.record, timeline, episodes, flutter_is_af, prediction.heart_rate, flagged)
        )
    return insist_on_outcomes(outcomes)


def judge_record(
    record: Record,
    timeline: Timeline,
    episodes: Floats,
    flutter_is_af: bool,
    heart_rate: Floats | None = None,
    flagged: bool | None = None,
) -> Outcome | None:
    """One record's outcome."""
    reference = Reference(
        name=record.name,
        database=record.database,
        patient=record.patient,
        duration_s=record.duration_s,
        rhythm=record.stated_rhythm,
        whole=record.whole,
        beats=record.reference_beats(),
        age=record.age,
        sex=record.sex,
    )
    return judge(reference, timeline, episodes, flutter_is_af, heart_rate, flagged)


def insist_on_outcomes(outcomes: Sequence[Outcome | None]) -> list[Outcome]:
    """The outcomes that exist, of which there must be one."""
    if present := [outcome for outcome in outcomes if outcome is not None]:
        return present
    raise AfmlError("there is no labelled ECG to judge the model on")


def decide(
    predictions: Sequence[Prediction], flutter_is_af: bool, strip_leeway: float = 0, parent: Decision | None = None
) -> Decision:
    """The calibrations, thresholds, review bands and curves that suit out-of-fold predictions.

    With a `parent`, strips or long recordings are decided exactly as it does, unless enough patients have them.
    """
    cases = []
    for prediction in predictions:
        record = prediction.record
        kinds = record.rhythm.kinds_at(np.arange(len(prediction.raw)) + 0.5)
        af = is_af(kinds, flutter_is_af)
        case = Case(record.patient, prediction.raw, prediction.flutter, prediction.usable, kinds, af)
        holds_af_somewhere = record.whole and not case.is_strip and af.any()
        if case.known.any() and not holds_af_somewhere:
            cases.append(case)
    return fit_cases(cases, strip_leeway, parent)


def _examine(detector: Detector, record: CachedRecord) -> Evidence:
    """What `Detector.examine` does, from the feature cache."""
    evidence = detector.weigh(record.chunks())
    if not record.has_signal or detector.method.values["beats"] == "reference":
        return evidence
    others = []
    for rank in range(detector.count_other_leads(len(evidence.usable))):
        chunk = record.other_chunk(rank)
        if not len(chunk.usable):
            break
        others.append(detector.weigh([chunk]))
    return combine_leads(evidence, others)


def _recall_or_weigh(detector: Detector, units: Units, weighed: Mapping[Rows, Evidence]) -> Evidence:
    """The evidence of a record's own units is known. Others, such as noisy copies, are no part of its timeline."""
    if isinstance(units.features, Hashable) and units.features in weighed:
        return weighed[units.features]
    return detector.weigh([Chunk(units, np.empty(0, bool), np.empty(0))])
