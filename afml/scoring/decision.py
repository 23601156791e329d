"""From a network's raw output to a calibrated timeline, and from a timeline to episodes and a verdict."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from afml.ecg.arrays import Bools, Floats, find_runs, logit, sigmoid
from afml.ecg.result import Verdict
from afml.ecg.timeline import STRIP_S, Timeline
from afml.scoring.operating_points import RESTING_S, Bands, Curve

MIN_EPISODE_S = 30.0
_BRIDGED_S = 10
_BANDS = ("bands", "strip_bands", "resting_bands")
_CURVES = ("curve", "strip_curve")


@dataclass(frozen=True)
class Decision:
    """A model's calibration, `sigmoid(slope * logit(raw) + intercept)`, and the threshold on the result.

    Strips may have a calibration and a threshold of their own, and otherwise share those of long recordings.
    The bands say what is flagged for review; where none were fitted, default ones lie around the threshold.
    The curves say what other thresholds reached out of fold.
    """

    slope: float = 1.0
    intercept: float = 0.0
    threshold: float = 0.5
    strip_threshold: float | None = None
    strip_slope: float | None = None
    strip_intercept: float | None = None
    bands: Bands | None = None
    strip_bands: Bands | None = None
    resting_bands: Bands | None = None
    curve: Curve | None = None
    strip_curve: Curve | None = None

    @classmethod
    def restore(cls, stored: Mapping[str, Any]) -> "Decision":
        """The decision of a model folder, of any format version."""
        bands = {name: Bands(**stored[name]) for name in _BANDS if stored.get(name)}
        curves = {name: Curve.restore(stored[name]) for name in _CURVES if stored.get(name)}
        return cls(**{**stored, **bands, **curves})

    def describe(self) -> dict[str, float]:
        """Its numbers under flat names, as a run logs them."""
        stored = asdict(self)
        numbers = {name: value for name, value in stored.items() if isinstance(value, int | float)}
        for bands in _BANDS:
            numbers |= {f"{bands}_{name}": value for name, value in (stored[bands] or {}).items()}
        return numbers

    def calibration_for(self, n_seconds: int) -> tuple[float, float]:
        """The slope and the intercept for a recording of this length."""
        if n_seconds > STRIP_S or self.strip_slope is None or self.strip_intercept is None:
            return self.slope, self.intercept
        return self.strip_slope, self.strip_intercept

    def threshold_for(self, n_seconds: int) -> float:
        """The threshold for a recording of this length."""
        if n_seconds > STRIP_S or self.strip_threshold is None:
            return self.threshold
        return self.strip_threshold

    def bands_for(self, n_seconds: int) -> Bands:
        """The bands for a recording of this length."""
        if n_seconds > STRIP_S:
            return self.bands or Bands.for_long(self.threshold)
        if n_seconds == RESTING_S and self.resting_bands:
            return self.resting_bands
        return self.strip_bands or Bands.for_strips(self.threshold_for(n_seconds))

    def curve_for(self, n_seconds: int) -> Curve | None:
        """The curve for a recording of this length. A curve holds only for the calibration that it was traced with."""
        if n_seconds > STRIP_S:
            return self.curve
        if self.strip_curve is None and self.strip_slope is None:
            return self.curve
        return self.strip_curve

    def with_thresholds(self, threshold: float, strip_threshold: float) -> "Decision":
        """This decision with other thresholds. What was doubtful stays so, and the bands reach the new thresholds."""
        return replace(
            self,
            threshold=threshold,
            strip_threshold=strip_threshold,
            bands=self.bands_for(STRIP_S + 1).reaching(threshold),
            strip_bands=self.bands_for(STRIP_S).reaching(strip_threshold),
            resting_bands=self.bands_for(RESTING_S).reaching(strip_threshold),
        )

    @property
    def raw_boundary(self) -> float:
        """The log odds of the raw output at which the decision on a second of a long recording changes."""
        return (float(logit(np.array(self.threshold))) - self.intercept) / self.slope

    def calibrate(self, raw: Floats, n_seconds: int) -> Floats:
        """The probabilities of raw outputs from a recording of this length."""
        slope, intercept = self.calibration_for(n_seconds)
        return sigmoid(slope * logit(raw) + intercept).astype(np.float32)

    def apply(self, raw: Floats, usable: Bools) -> Timeline:
        """The timeline of raw AF outputs, one a second. A strip is judged whole: all its seconds get their mean."""
        n_seconds = len(raw)
        is_strip = n_seconds <= STRIP_S
        judged = raw[usable]
        if is_strip and len(judged):
            judged = judged.mean(keepdims=True)
        p_af = np.zeros(n_seconds, np.float32)
        p_af[usable] = self.calibrate(judged, n_seconds)
        if is_strip and not is_readable(usable):
            return Timeline(p_af, usable, np.zeros(n_seconds, bool))
        return Timeline(p_af, usable, usable & (p_af >= self.threshold_for(n_seconds)))


def is_readable(usable: Bools) -> bool:
    """Whether there is enough usable time to say `no_af`: a third of it, at least 6 s, and five minutes always do."""
    return bool(np.count_nonzero(usable) >= min(max(len(usable) / 3, 6), 300))


def find_episodes(timeline: Timeline, min_episode_s: float = MIN_EPISODE_S) -> list[tuple[int, int]]:
    """The start and stop second of each episode with that much AF. Up to 10 unusable seconds do not end an episode."""
    if not timeline.af.any():
        return []
    starts, stops = find_runs(timeline.af)
    if timeline.is_strip:
        return [(int(starts[0]), int(stops[-1]))]
    edges = np.column_stack([stops[:-1], starts[1:]]).ravel()
    usable_between = np.logical_or.reduceat(timeline.usable, edges)[::2]
    apart = (starts[1:] - stops[:-1] > _BRIDGED_S) | usable_between
    firsts = np.flatnonzero(np.append(True, apart))
    lasts = np.flatnonzero(np.append(apart, True))
    lasting = np.add.reduceat(stops - starts, firsts) >= min_episode_s
    return list(zip(starts[firsts[lasting]].tolist(), stops[lasts[lasting]].tolist(), strict=True))


def reach_verdict(timeline: Timeline, episodes: int) -> Verdict:
    """`af` if there is an episode, and otherwise `no_af` or `unreadable`."""
    if episodes:
        return "af"
    return "no_af" if is_readable(timeline.usable) else "unreadable"
