"""Choosing the stretches of a recording that its page shows."""

import numpy as np

from afml.ecg.arrays import find_runs, running_mean
from afml.ecg.result import Result, format_clock

Stretch = tuple[float, str]  # its start in seconds, and why it is shown

_MOST_ONSETS = 10
_MOST_BURSTS = 4
_MOST_DOUBTS = 4
_DOUBTS_APART = 3  # in lengths of a stretch
_UNUSABLE_CERTAINTY = 2  # above that of any probability, so stretches that can be read come first


def choose_stretches(result: Result, threshold: float, length_s: int) -> dict[str, list[Stretch]]:
    """Stretches of `length_s` under their headings. A heading that would have none is left out."""
    n_seconds = len(result.timeline)
    if result.timeline.is_strip or n_seconds <= length_s:
        return {"The whole recording": [(start, "") for start in range(0, n_seconds, length_s)]}

    onsets = _find_onsets(result)
    bursts = _find_bursts(result)
    doubts = _find_doubts(result, threshold, length_s, shown_s=[second for second, _ in onsets + bursts])
    heading = "Onsets" if len(onsets) == len(result.episodes) else f"Onsets of the {len(onsets)} longest episodes"
    sections = {heading: onsets, "Bursts too short for an episode": bursts, "Least certain stretches": doubts}

    def start_around(second: float) -> float:
        return float(np.clip(second - length_s // 2, 0, n_seconds - length_s))

    return {
        heading: [(start_around(second), title) for second, title in sorted(moments)]
        for heading, moments in sections.items()
        if moments
    }


def _find_onsets(result: Result) -> list[tuple[float, str]]:
    numbered = sorted(enumerate(result.episodes, 1), key=lambda item: item[1].onset_s - item[1].offset_s)
    return [
        (episode.onset_s, f"episode {number} begins at {format_clock(episode.onset_s)}")
        for number, episode in numbered[:_MOST_ONSETS]
    ]


def _find_bursts(result: Result) -> list[tuple[float, str]]:
    """The middles of the longest runs of AF that lie in no episode."""
    starts, stops = find_runs(result.timeline.af & ~result.in_episode())
    longest = np.argsort(starts - stops, kind="stable")[:_MOST_BURSTS]
    runs = zip(starts[longest].tolist(), stops[longest].tolist(), strict=True)
    return [
        ((start + stop) // 2, f"{stop - start} s of possible AF from {format_clock(start)}") for start, stop in runs
    ]


def _find_doubts(result: Result, threshold: float, length_s: int, shown_s: list[float]) -> list[tuple[float, str]]:
    """The usable seconds whose probability is nearest to the threshold, apart from each other and from `shown_s`."""
    timeline = result.timeline
    seconds = np.flatnonzero(timeline.usable)  # all further work is on these, so a long gap costs nothing
    if not len(seconds):
        return [(len(timeline) // 2, "unusable")]
    certainty = running_mean(np.abs(timeline.p_af[seconds] - threshold), length_s // 2)
    beside_unusable = np.diff(seconds, prepend=seconds[0]) > 1
    certainty += _UNUSABLE_CERTAINTY * running_mean(beside_unusable, length_s // 2)

    def rule_out(second: float, reach_s: int) -> None:
        first, last = np.searchsorted(seconds, (second - reach_s, second + reach_s))
        certainty[first:last] = np.inf

    for second in shown_s:
        rule_out(second, length_s)
    doubts: list[tuple[float, str]] = []
    while len(doubts) < _MOST_DOUBTS and np.isfinite(certainty.min()):
        second = int(seconds[certainty.argmin()])
        doubts.append((second, f"AF probability {timeline.p_af[second]:.2f}"))
        rule_out(second, _DOUBTS_APART * length_s)
    return doubts
