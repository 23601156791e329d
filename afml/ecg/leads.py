"""Choosing one of a recording's ECG leads."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from afml.ecg.arrays import median
from afml.ecg.blocks import Block
from afml.ecg.recording import Recording

_SAMPLES = 16
_SAMPLE_S = 15
_LEAD_II = re.compile(r"(?:^|[^a-z])(?:ml)?ii(?:$|[^a-z])", re.IGNORECASE)
# Lead II shows atrial activity best, so another lead has to be clearly cleaner to displace it.
_CONVENTIONAL_BONUS = 0.04
_NEXT_BEST = ("v1", "avf", "i", "iii")  # for atrial activity; V1 and I also outlive the electrode on the leg


def conventional_lead(leads: Sequence[Recording]) -> Recording:
    """Lead II, wherever it stands in the file, or else the first lead."""
    return next((lead for lead in leads if _LEAD_II.search(lead.lead)), leads[0])


def best_lead(leads: Sequence[Recording]) -> Recording:
    """The lead of the highest quality on stretches spread over the recording. The rest are its `other_leads`."""
    if len(leads) == 1:
        return leads[0]
    conventional = conventional_lead(leads)
    others = sorted((lead for lead in leads if lead is not conventional), key=_rank_by_name)
    own = rate_lead(conventional) + _CONVENTIONAL_BONUS
    ranked = [conventional, *others]
    if own < 1:  # no rating passes 1
        ratings = [own, *map(rate_lead, others)]
        ranked = [ranked[index] for index in np.argsort(np.negative(ratings), kind="stable")]
    return replace(ranked[0], other_leads=tuple(ranked[1:]))


def _rank_by_name(lead: Recording) -> int:
    last_word = lead.lead.casefold().rpartition(" ")[2]
    return _NEXT_BEST.index(last_word) if last_word in _NEXT_BEST else len(_NEXT_BEST)


def rate_lead(lead: Recording) -> float:
    """From 0 to 1: the usable share of the sampled time, less for beats that are unlike each other or faint."""
    if lead.duration_s <= _SAMPLES * _SAMPLE_S:
        return _rate(lead)
    starts_s = np.linspace(0, lead.duration_s - _SAMPLE_S, _SAMPLES)
    return float(np.mean([_rate(lead.crop(start_s, start_s + _SAMPLE_S)) for start_s in starts_s]))


def _rate(stretch: Recording) -> float:
    block = Block(stretch, 0, stretch.n_seconds)
    if not block.usable.any():
        return 0.0
    background = median(block.detection.floor / block.detection.height)
    return float(block.usable.mean() * (block.likeness.mean() - 0.5 * background))
