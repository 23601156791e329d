"""Runs of consecutive beats to train on: which stretches to take, and how often to draw each."""

from collections.abc import Sequence

import numpy as np

from afml.ecg.arrays import Floats, Ints
from afml.ecg.rhythm import Beats, Kind, is_af
from afml.methods.examples import AF, Examples, Selection, TrainingRecord

POOL_REACH = 16  # beats to either side that the network averages over, and so the least gap between packed runs
_AF_SHARE = 0.4
Run = tuple[Floats, Ints]


class WeightedRuns(Examples):
    """Runs of beats, each with its chance of being drawn."""

    def __init__(self, groups: Sequence[tuple[float, Sequence[Selection]]]) -> None:
        """Each group gets its share of the draws, and within it AF is drawn about as often as the rest."""
        groups = [(share, runs) for share, runs in groups if runs and share]
        super().__init__([run for _, runs in groups for run in runs])
        self.weights = np.concatenate([np.empty(0), *(share * _weigh_runs(runs) for share, runs in groups)])


def pick_stretches(
    record: TrainingRecord, beats: Beats | None, length_s: int, most: int, rng: np.random.Generator
) -> Ints:
    """The start seconds of up to `most` labelled stretches, favouring changes of rhythm and what is mistaken for AF."""
    times_s = np.arange(max(1, round(record.duration_s / length_s)) * length_s) + 0.5
    kinds = record.rhythm.kinds_at(times_s)
    af = is_af(kinds, False)
    irregular = (kinds > Kind.AF) | (beats.near_ectopics(times_s) & (kinds == Kind.SINUS) if beats else False)
    known, af_share, irregular_share = (
        mask.reshape(-1, length_s).mean(axis=1) for mask in (kinds != Kind.UNKNOWN, af, irregular)
    )
    weights = known * (1 + af_share + 8 * irregular_share + 4 * ((af_share > 0) & (af_share < known)))
    count = min(most, int(np.count_nonzero(weights)))
    return (
        np.sort(rng.choice(len(weights), count, replace=False, p=weights / weights.sum())) * length_s
        if count
        else np.empty(0, int)
    )


def _weigh_runs(runs: Sequence[Selection]) -> Floats:
    weights = np.sqrt([len(run.index) for run in runs])
    af = np.array([np.mean(run.labels == AF) > 0.5 for run in runs])
    for members, share in ((af, _AF_SHARE), (~af, 1 - _AF_SHARE)):
        weights[members] *= share / max(weights[members].sum(), 1)
    return weights / weights.sum()
