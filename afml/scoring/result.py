"""Scoring one recording."""

import numpy as np

from afml.ecg.recording import Recording
from afml.ecg.result import Episode, Result
from afml.errors import UsageError
from afml.scoring.decision import MIN_EPISODE_S, find_episodes, reach_verdict
from afml.scoring.detector import Detector


def score_recording(
    detector: Detector, recording: Recording, model: str, min_episode_s: float = MIN_EPISODE_S
) -> Result:
    """Score one recording; `model` is the label to put on the result."""
    if not min_episode_s >= 0:
        raise UsageError("the shortest episode cannot be negative")
    timeline, heart_rate = detector.detect(recording)
    heart_rate = np.where(timeline.usable, heart_rate, np.nan)
    duration_s = round(recording.duration_s, 3)
    episodes, af_s = [], 0
    for start, stop in find_episodes(timeline, min_episode_s):
        af = timeline.af[start:stop]
        rate = float(heart_rate[start:stop][af].mean())
        probability = round(float(timeline.p_af[start:stop][af].mean()), 4)
        episodes.append(
            Episode(float(start), min(float(stop), duration_s), probability, round(rate, 1) if rate > 0 else None)
        )
        af_s += int(af.sum())
    usable_s, verdict = int(timeline.usable.sum()), reach_verdict(timeline, len(episodes))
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
        episodes=tuple(episodes),
        model=model,
        timeline=timeline,
        heart_rate=heart_rate,
    )
