"""What is said of one recording."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from afml.display import Table, Tabular
from afml.ecg.arrays import Bools, Floats
from afml.ecg.timeline import Timeline

Verdict = Literal["af", "no_af", "unreadable"]
DISCLAIMER = "Research software, not a medical device. This is not a diagnosis."


@dataclass(frozen=True)
class Episode:
    """A stretch of AF, in seconds from the start of the recording. The heart rate is in beats a minute.

    `onset_time` is the onset in ISO 8601, where the file states when it begins.
    """

    onset_s: float
    offset_s: float
    mean_probability: float
    mean_heart_rate: float | None
    onset_time: str | None = None


@dataclass(frozen=True, repr=False)
class Result(Tabular):
    """A scored recording.

    `af_s` is the usable time in episodes and `af_burden` its share of all usable time. The burden and
    `af_probability`, that the recording holds AF, are None for an `unreadable` recording.
    `warnings` say what was repaired, guessed or looks wrong. `needs_review` is whether a person should look before
    trusting the verdict, and `review_reason` is why. `start_time` is in ISO 8601, where the file states it.
    `quality` is how alike the beats are, up to 1. `expected_specificity` is set where a sensitivity was asked for.
    `flutter_at_s` is where to look if flutter is possible.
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
    warnings: tuple[str, ...] = ()
    needs_review: bool = False
    review_reason: str = ""
    start_time: str | None = None
    quality: float | None = None
    expected_specificity: float | None = None
    flutter_at_s: int | None = None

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
        return row | {
            "episodes": len(self.episodes),
            "longest_episode_s": self.longest_episode_s,
            "model": self.model,
            "warnings": "; ".join(self.warnings),
            "needs_review": self.needs_review,
            "review_reason": self.review_reason,
            "start_time": self.start_time,
        }

    def table(self) -> Table:
        """One row, that of `summary.csv`."""
        row = {"record": self.record} | self.summary()
        return list(row), [list(row.values())]

    def caption(self) -> str:
        if self.expected_specificity is None:
            return DISCLAIMER
        return f"At this sensitivity, expect a specificity of {self.expected_specificity:.3f}. {DISCLAIMER}"


def format_clock(seconds: float) -> str:
    """Seconds as `h:mm:ss`."""
    whole = round(seconds)
    return f"{whole // 3600}:{whole // 60 % 60:02d}:{whole % 60:02d}"
