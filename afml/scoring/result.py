"""What scoring says of one recording."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from afml.ecg.arrays import Bools, Floats
from afml.ecg.recording import Recording
from afml.ecg.timeline import Timeline
from afml.errors import UsageError
from afml.scoring.decision import MIN_EPISODE_S, Verdict, find_episodes, reach_verdict
from afml.scoring.detector import Detector

DISCLAIMER = "Research software, not a medical device. This is not a diagnosis."


@dataclass(frozen=True)
class Episode:
    """A stretch of AF, in seconds from the start of the recording. The heart rate is in beats a minute."""

    onset_s: float
    offset_s: float
    mean_probability: float
    mean_heart_rate: float | None


@dataclass(frozen=True)
class Result:
    """A scored recording.

    `af_s` is the usable time in episodes and `af_burden` its share of all usable time. The burden and
    `af_probability`, that the recording holds AF, are None for an `unreadable` recording.
    """

    record: str
    lead: str
    fs: float
    duration_s: float
    usable_s: float
    af_s: float
    af_burden: float | None
    af_probability: float | None
    verdict: Verdict
    episodes: tuple[Episode, ...]
    model: str
    timeline: Timeline = field(repr=False, compare=False)
    heart_rate: Floats = field(repr=False, compare=False)

    @property
    def longest_episode_s(self) -> float:
        """The length of the longest episode, or 0."""
        return round(max((episode.offset_s - episode.onset_s for episode in self.episodes), default=0.0), 3)

    def in_episode(self) -> Bools:
        """Which seconds of the timeline lie in an episode."""
        inside = np.zeros(len(self.timeline), bool)
        for episode in self.episodes:
            inside[int(episode.onset_s) : math.ceil(episode.offset_s)] = True
        return inside

    def summary(self) -> dict[str, Any]:
        """The measured columns of `summary.csv`."""
        plain = ("lead", "fs", "duration_s", "usable_s", "af_s", "af_burden", "af_probability", "verdict")
        row = {name: getattr(self, name) for name in plain}
        return row | {"episodes": len(self.episodes), "longest_episode_s": self.longest_episode_s, "model": self.model}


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


def format_clock(seconds: float) -> str:
    """Seconds as `h:mm:ss`."""
    whole = round(seconds)
    return f"{whole // 3600}:{whole // 60 % 60:02d}:{whole % 60:02d}"
