"""From a network's raw output to a calibrated timeline, and from a timeline to episodes and a verdict."""

from dataclasses import dataclass

import numpy as np

from afml.ecg.arrays import Bools, Floats, find_runs, logit, sigmoid
from afml.ecg.result import Verdict
from afml.ecg.timeline import STRIP_S, Timeline

MIN_EPISODE_S = 30.0
_BRIDGED_S = 10


@dataclass(frozen=True)
class Decision:
    """A model's calibration, `sigmoid(slope * logit(raw) + intercept)`, and the threshold on the result.

    Strips may have a threshold of their own.
    """

    slope: float = 1.0
    intercept: float = 0.0
    threshold: float = 0.5
    strip_threshold: float | None = None

    def threshold_for(self, n_seconds: int) -> float:
        """The threshold for a recording of this length."""
        return self.threshold if n_seconds > STRIP_S or self.strip_threshold is None else self.strip_threshold

    @property
    def raw_boundary(self) -> float:
        """The log odds of the raw output at which the decision changes."""
        return (float(logit(np.array(self.threshold))) - self.intercept) / self.slope

    def apply(self, raw: Floats, usable: Bools) -> Timeline:
        """The timeline of raw AF outputs, one a second. A strip is judged whole: all its seconds get their mean."""
        if len(raw) <= STRIP_S and usable.any():
            raw = np.full(len(raw), raw[usable].mean())
        p_af = np.where(usable, sigmoid(self.slope * logit(raw) + self.intercept), 0).astype(np.float32)
        af = usable & (p_af >= self.threshold_for(len(raw)))
        return Timeline(p_af, usable, af & (len(raw) > STRIP_S or is_readable(usable)))


def is_readable(usable: Bools) -> bool:
    """Whether there is enough usable time to say `no_af`: a third of it, at least 6 s, and five minutes always do."""
    return bool(usable.sum() >= min(max(len(usable) / 3, 6), 300))


def find_episodes(timeline: Timeline, min_episode_s: float = MIN_EPISODE_S) -> list[tuple[int, int]]:
    """The start and stop second of each episode with that much AF. Up to 10 unusable seconds do not end an episode."""
    starts, stops = find_runs(timeline.af)
    if not len(starts):
        return []
    if timeline.is_strip:
        return [(int(starts[0]), int(stops[-1]))]
    usable_before, af_before = (np.append(0, np.cumsum(mask)) for mask in (timeline.usable, timeline.af))
    apart = (starts[1:] - stops[:-1] > _BRIDGED_S) | (usable_before[starts[1:]] > usable_before[stops[:-1]])
    starts, stops = starts[np.append(True, apart)], stops[np.append(apart, True)]
    lasting = af_before[stops] - af_before[starts] >= min_episode_s
    return list(zip(starts[lasting].tolist(), stops[lasting].tolist(), strict=True))


def reach_verdict(timeline: Timeline, episodes: int) -> Verdict:
    """`af` if there is an episode, and otherwise `no_af` or `unreadable`."""
    return "af" if episodes else "no_af" if is_readable(timeline.usable) else "unreadable"
