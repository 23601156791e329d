"""The paper's four classes, their sizes (its Table II), and its noisy copies (its equations 1 and 2)."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from afml.ecg.arrays import Bools, Floats, Ints, Strings
from afml.ecg.blocks import Block, block_spans, count_windows
from afml.ecg.filters import fill_missing, resample
from afml.ecg.recording import Recording
from afml.ecg.rhythm import Kind, Rhythm, is_af
from afml.methods.cwt.features import FS, WINDOW_S, filter_windows
from afml.methods.examples import IGNORED, Examples, Selection, TrainingRecord, Units

NSR, AF, OTHER, NOISE = range(4)
TRAINING_SHARE = 0.6
_CLASS_SIZE, _PURE_NOISE, _MIXED_NOISE = 4500, 1000, 3500
_OTHER_SIZES = {
    "AFL": 400, "AB": 500, "B": 500, "T": 200, "IVR": 10, "VFL": 40, "VT": 450, "VFIB": 60, "VF": 160, "NOD": 170,
    "P": 400, "PREX": 30, "SBR": 500, "SVTA": 450, "BI": 400, "HGEA": 80,
}  # fmt: skip
_OTHER_SIZE = sum(_OTHER_SIZES.values())
_SNRS_DB = (-6, -12)


def label_windows(units: Units, rhythm: Rhythm, flutter_is_af: bool) -> Ints:
    """The class of each window that holds one rhythm throughout; the others are ignored."""
    names = np.array(rhythm.names)
    changes = np.append(0, np.cumsum(names[1:] != names[:-1]))
    first, last = rhythm.index_at(units.onset_s), rhythm.index_at(units.offset_s - 1e-6)
    kinds = rhythm.kinds()[first]
    unlabelled = (kinds == Kind.UNKNOWN) | (changes[first] != changes[last])
    conditions = [unlabelled, is_af(kinds, flutter_is_af), kinds == Kind.SINUS, kinds == Kind.NOISE]
    return np.select(conditions, [IGNORED, AF, NSR, NOISE], OTHER).astype(np.int8)


def mix_noise(ecg: Floats, noise: Floats, snr_db: Floats) -> Floats:
    """Add each row of noise to its row of ECG, at a ratio of signal power to noise power."""
    gain = np.sqrt(10 ** (-snr_db / 10) * ecg.var(axis=1) / (noise.var(axis=1) + 1e-30))
    return ecg + gain[:, None] * noise


@dataclass(frozen=True)
class _Windows:
    """Windows of one lead of a record, before any is transformed. `lead` is None for the lead that is scored."""

    record: TrainingRecord
    lead: int | None
    onset_s: Floats
    labels: Ints
    rhythms: Strings

    def subset(self, kept: Bools) -> "_Windows":
        return replace(self, onset_s=self.onset_s[kept], labels=self.labels[kept], rhythms=self.rhythms[kept])


def compose(
    records: Sequence[TrainingRecord],
    label: Callable[[Units, Rhythm], Ints],
    transform: Callable[[Floats], Floats],
    rng: np.random.Generator,
    training: bool,
) -> Examples:
    """One side's share of the paper's classes, or as much of each as the records hold.

    Windows are chosen by their labels alone and only then transformed: the paper uses one in fifty.
    """
    share = TRAINING_SHARE if training else 1 - TRAINING_SHARE
    windows = [some for record in records for some in _list_windows(record, label)]
    of_each_rhythm = {name: round(share * size) for name, size in _OTHER_SIZES.items()}
    windows = _limit(windows, [some.rhythms for some in windows], of_each_rhythm, rng)
    sizes = {NSR: _CLASS_SIZE, AF: _CLASS_SIZE, OTHER: _OTHER_SIZE, NOISE: _PURE_NOISE}
    of_each_class = {index: round(share * size) for index, size in sizes.items()}
    windows = _limit(windows, [some.labels for some in windows], of_each_class, rng)

    selections = []
    for some in windows:
        units = some.record.derive(("chosen", some.lead, some.onset_s.tolist()), partial(_transform, some, transform))
        selections.append(Selection(units, np.arange(len(units)), some.labels))
    return Examples([*selections, *_select_noisy_copies(records, windows, transform, rng)])


def _list_windows(record: TrainingRecord, label: Callable[[Units, Rhythm], Ints]) -> list[_Windows]:
    """A record's labelled windows. Recorded noise is scarce, so all its leads count."""
    onset_s = np.arange(count_windows(record.duration_s, WINDOW_S), dtype=float) * WINDOW_S
    labels = label(Units(onset_s, onset_s + WINDOW_S, np.empty((len(onset_s), 0))), record.rhythm)
    rhythms = np.where(labels == OTHER, np.array(record.rhythm.names)[record.rhythm.index_at(onset_s)], "")
    leads = range(len(record.leads())) if record.is_noise else [None]
    return [_Windows(record, lead, onset_s, labels, rhythms).subset(labels != IGNORED) for lead in leads]


def _limit(
    windows: Sequence[_Windows], groups: Sequence[NDArray[Any]], most: Mapping[Any, int], rng: np.random.Generator
) -> list[_Windows]:
    """At random, at most `most[group]` windows of each group that it names, and all of any other."""
    if not windows:
        return []
    joined = np.concatenate(groups)
    kept = np.ones(len(joined), bool)
    for group, count in most.items():
        kept[rng.permutation(np.flatnonzero(joined == group))[count:]] = False
    masks = np.split(kept, np.cumsum([len(some) for some in groups])[:-1])
    return [some.subset(mask) for some, mask in zip(windows, masks, strict=True) if mask.any()]


def _transform(windows: _Windows, transform: Callable[[Floats], Floats]) -> Iterator[Units]:
    """The windows are cut from the same blocks as in scoring, so that the network sees the same numbers."""
    record = windows.record
    recording = record.recording() if windows.lead is None else record.leads()[windows.lead]
    for start_s, stop_s in block_spans(recording):
        wanted_s = windows.onset_s[(windows.onset_s >= start_s) & (windows.onset_s < stop_s)]
        if len(wanted_s):
            block = Block(recording, start_s, stop_s)
            onset_s, samples = block.cut_windows(block.signal_at(FS), FS, WINDOW_S)
            yield Units(wanted_s, wanted_s + WINDOW_S, transform(samples[np.isin(onset_s, wanted_s)]))


def _select_noisy_copies(
    records: Sequence[TrainingRecord],
    windows: Sequence[_Windows],
    transform: Callable[[Floats], Floats],
    rng: np.random.Generator,
) -> list[Selection]:
    """Copies of chosen windows of each class of ECG, as many for the size of the classes as in the paper."""
    # Baseline wander hardly changes an ECG's shape, so the paper mixes in only the other two kinds of noise.
    sources = [record for record in records if record.is_noise and record.recording().name != "bw"]
    if not sources:
        return []
    noise = np.concatenate([_read_at_fs(lead, 0, lead.duration_s) for record in sources for lead in record.leads()])
    ecg_classes = (NSR, AF, OTHER)
    mean_size = sum(np.count_nonzero(some.labels != NOISE) for some in windows) / len(ecg_classes)
    each = round(mean_size * _MIXED_NOISE / _CLASS_SIZE / len(ecg_classes))
    most = dict.fromkeys(ecg_classes, each) | {NOISE: 0}
    copies = []
    for some in _limit(windows, [some.labels for some in windows], most, rng):
        key = ("mixed", some.onset_s.tolist(), [source.key for source in sources])
        units = some.record.derive(key, partial(_make_noisy_copies, some.record, some.onset_s, noise, transform))
        copies.append(Selection(units, np.arange(len(units)), np.full(len(units), NOISE, np.int8)))
    return copies


def _make_noisy_copies(
    record: TrainingRecord, onset_s: Floats, noise: Floats, transform: Callable[[Floats], Floats]
) -> Iterator[Units]:
    rng = np.random.default_rng(record.key)
    size = FS * WINDOW_S
    recording = record.recording()
    ecg = np.stack([np.resize(_read_at_fs(recording, start_s, start_s + WINDOW_S), size) for start_s in onset_s])
    added = noise[(rng.integers(len(noise), size=(len(ecg), 1)) + np.arange(size)) % len(noise)]
    mixed = mix_noise(filter_windows(ecg), filter_windows(added), rng.choice(_SNRS_DB, len(ecg)).astype(float))
    yield Units(onset_s, onset_s + WINDOW_S, transform(mixed))


def _read_at_fs(recording: Recording, start_s: float, stop_s: float) -> Floats:
    return resample(fill_missing(recording.read(start_s, stop_s))[0], recording.fs, FS)
