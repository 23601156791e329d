"""Scoring one recording."""

from datetime import datetime, timedelta

import numpy as np

from afml.ecg.arrays import Floats
from afml.ecg.plausibility import check_rate
from afml.ecg.recording import Recording
from afml.ecg.result import Episode, Result
from afml.ecg.timeline import Timeline
from afml.errors import RecordingError, UsageError
from afml.scoring.decision import MIN_EPISODE_S, find_episodes, reach_verdict
from afml.scoring.detector import Detector
from afml.scoring.flags import POSSIBLE_FLUTTER, find_review_reasons, locate_flutter

ONLY_INTERVALS = "only the intervals between beats were judged, as there is no ECG"


def score_recording(
    detector: Detector, recording: Recording, model: str, min_episode_s: float = MIN_EPISODE_S
) -> Result:
    """Score one recording; `model` is the label to put on the result."""
    if not min_episode_s >= 0:
        raise UsageError("the shortest episode cannot be negative")
    if recording.reader is None and detector.method.needs_signal:
        raise RecordingError(
            f"the file holds only beat intervals, and the model {model} needs an ECG signal;"
            " use the model `bundled`, or one of the method rr"
        )
    evidence = detector.examine(recording)
    timeline = detector.decision.apply(evidence.raw, evidence.usable)
    heart_rate = np.where(timeline.usable, evidence.heart_rate, np.nan)
    spans = find_episodes(timeline, min_episode_s)
    verdict = reach_verdict(timeline, len(spans))
    reasons = find_review_reasons(detector.decision, timeline, spans, evidence.raw, evidence.flutter)
    flutter_at_s = None
    if evidence.flutter is not None and POSSIBLE_FLUTTER in reasons:
        flutter_at_s = locate_flutter(evidence.flutter)
    warnings = [*recording.warnings, *check_rate(recording, heart_rate)]
    if evidence.borrowed_s >= 1:
        warnings.append(f"another lead stood in for {evidence.borrowed_s:.0f} s in which {recording.lead} was unusable")
    if recording.reader is None:
        warnings.append(ONLY_INTERVALS)

    duration_s = round(recording.duration_s, 3)
    usable_s = int(timeline.usable.sum())
    af_s = sum(int(timeline.af[start:stop].sum()) for start, stop in spans)
    return Result(
        record=recording.name,
        lead=recording.lead,
        fs=round(recording.fs, 4),
        duration_s=duration_s,
        usable_s=min(float(usable_s), duration_s),
        af_s=min(float(af_s), duration_s),
        af_burden=None if verdict == "unreadable" else round(af_s / usable_s, 4),
        af_probability=None if verdict == "unreadable" else round(timeline.probability, 4),
        verdict=verdict,
        episodes=tuple(_describe_episode(recording, timeline, heart_rate, start, stop) for start, stop in spans),
        model=model,
        timeline=timeline,
        heart_rate=heart_rate,
        warnings=tuple(dict.fromkeys(warnings)),
        needs_review=bool(reasons),
        review_reason="; ".join(reasons),
        start_time=_format_time(recording.start_time, 0),
        quality=evidence.quality,
        flutter_at_s=flutter_at_s,
    )


def _describe_episode(recording: Recording, timeline: Timeline, heart_rate: Floats, start: int, stop: int) -> Episode:
    af = timeline.af[start:stop]
    rate = float(heart_rate[start:stop][af].mean())
    return Episode(
        onset_s=float(start),
        offset_s=min(float(stop), round(recording.duration_s, 3)),
        mean_probability=round(float(timeline.p_af[start:stop][af].mean()), 4),
        mean_heart_rate=round(rate, 1) if rate > 0 else None,
        onset_time=_format_time(recording.start_time, start),
    )


def _format_time(start_time: datetime | None, elapsed_s: int) -> str | None:
    """A moment of the recording in ISO 8601, with the start's offset from UTC if it has one."""
    if start_time is None:
        return None
    try:
        return (start_time + timedelta(seconds=elapsed_s)).isoformat(timespec="seconds")
    except OverflowError:  # a start at the very end of the year 9999 stands for none
        return None
