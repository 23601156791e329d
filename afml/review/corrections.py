"""A scored recording's result, with a person's decisions in place of the model's calls."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from afml.ecg.arrays import Bools, Floats
from afml.ecg.result import Episode, Result, Verdict
from afml.ecg.timeline import Timeline
from afml.review.findings import Findings
from afml.review.log import Decision
from afml.review.results import Scored
from afml.review.stretches import AF, NOISE, Stretch, keep_within, measure, overlay
from afml.scoring.decision import is_readable


@dataclass(frozen=True)
class Change:
    """A stretch that was decided on: the model's call, the person's label, and how much of it was on screen."""

    onset_s: float
    offset_s: float
    model_call: str
    label: str
    seen_s: float
    decided_at: str
    decided_against: str

    @property
    def is_correction(self) -> bool:
        """Whether the person disagreed."""
        return self.label != self.model_call


def list_changes(calls: Sequence[Stretch], findings: Findings) -> list[Change]:
    """Every decided stretch, cut where the model's call changes."""
    changes = []
    for decided in findings.decided:
        for call in keep_within(calls, [decided.span]):
            latest = _find_latest(findings.decisions, call)
            seen_s = round(measure(keep_within(findings.labels, [call.span])), 3)
            changes.append(Change(*call.span, call.label, decided.label, seen_s, latest.time, latest.model))
    return changes


def restore_result(scored: Scored, timeline: Timeline, heart_rate: Floats) -> Result:
    """The result as it was scored."""
    row = scored.row
    same = ("record", "lead", "fs", "duration_s", "usable_s", "af_s", "af_burden", "af_probability", "verdict", "model")
    measured = ("onset_s", "offset_s", "mean_probability", "mean_heart_rate")
    episodes = [
        Episode(**{name: each[name] for name in measured}, onset_time=each.get("onset_time") or None)
        for each in scored.episodes
    ]
    return Result(
        **{name: row[name] for name in same},
        episodes=tuple(episodes),
        timeline=timeline,
        heart_rate=heart_rate,
        warnings=tuple(filter(None, row.get("warnings", "").split("; "))),
        needs_review=bool(row.get("needs_review")),
        review_reason=row.get("review_reason", ""),
        start_time=row.get("start_time") or None,
    )


def correct_result(result: Result, calls: Sequence[Stretch], findings: Findings) -> Result:
    """The result with the corrections. What a person called AF is an episode, however short it is."""
    corrections = [change for change in list_changes(calls, findings) if change.is_correction]
    if not corrections:
        return result
    n_seconds = len(result.timeline)
    rhythm = overlay(calls, findings.decided)
    corrected = [Stretch(change.onset_s, change.offset_s, change.label) for change in corrections]
    # Unusable time stays so unless the person looked at it and could read it.
    read = [stretch for stretch in keep_within(findings.labels, (c.span for c in corrected)) if stretch.label != NOISE]
    usable = result.timeline.usable | _mask(read, n_seconds)
    usable &= ~_mask([stretch for stretch in corrected if stretch.label == NOISE], n_seconds)

    episodes = [stretch for stretch in rhythm if stretch.label == AF]
    af = _mask(episodes, n_seconds) & usable
    is_all_read = measure(read) >= result.duration_s
    verdict: Verdict = "no_af" if is_all_read or is_readable(usable) else "unreadable"
    if episodes:
        verdict = "af"
    return replace(
        result,
        usable_s=min(float(usable.sum()), result.duration_s),
        af_s=min(float(af.sum()), result.duration_s),
        af_burden=None if verdict == "unreadable" else round(float(af.sum() / max(1, usable.sum())), 4),
        verdict=verdict,
        episodes=tuple(_describe_episode(result, episode) for episode in episodes),
        timeline=Timeline(result.timeline.p_af, usable, af),
    )


def _find_latest(decisions: Sequence[Decision], stretch: Stretch) -> Decision:
    return next(decision for decision in reversed(decisions) if keep_within(decision.stretches, [stretch.span]))


def _mask(stretches: Sequence[Stretch], n_seconds: int) -> Bools:
    """The seconds whose middle lies in one of the stretches."""
    mask = np.zeros(n_seconds, bool)
    for onset_s, offset_s, _ in stretches:
        mask[math.ceil(onset_s - 0.5) : math.floor(offset_s + 0.5)] = True
    return mask


def _describe_episode(result: Result, episode: Stretch) -> Episode:
    seconds = slice(int(episode.onset_s), math.ceil(episode.offset_s))
    probabilities = result.timeline.p_af[seconds][result.timeline.usable[seconds]]
    rates = result.heart_rate[seconds][np.isfinite(result.heart_rate[seconds])]
    onset_time = None
    if result.start_time:
        onset = datetime.fromisoformat(result.start_time) + timedelta(seconds=episode.onset_s)
        onset_time = onset.isoformat(timespec="seconds")
    return Episode(
        onset_s=episode.onset_s,
        offset_s=episode.offset_s,
        mean_probability=round(float(probabilities.mean()), 4) if len(probabilities) else 0.0,
        mean_heart_rate=round(float(rates.mean()), 1) if len(rates) else None,
        onset_time=onset_time,
    )
