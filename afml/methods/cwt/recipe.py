"""The paper's four classes, their sizes (its Table II), and its noisy copies (its equations 1 and 2)."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from afml.ecg.arrays import Floats, Ints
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


def compose(
    records: Sequence[TrainingRecord],
    label: Callable[[Units, Rhythm], Ints],
    transform: Callable[[Floats], Floats],
    rng: np.random.Generator,
    training: bool,
) -> Examples:
    """One side's share of the paper's classes, or as much of each as the records hold."""
    share = TRAINING_SHARE if training else 1 - TRAINING_SHARE
    sizes = [_CLASS_SIZE, _CLASS_SIZE, _OTHER_SIZE, _PURE_NOISE, *_OTHER_SIZES.values()]
    subclass = {name: 4 + index for index, name in enumerate(_OTHER_SIZES)}

    # OTHER is drawn rhythm by rhythm first, each under a passing label of its own.
    selections, owners = [], {}
    for record in records:
        units = record.units()
        labels = label(units, record.rhythm)
        finer = np.array([subclass.get(name, OTHER) for name in record.rhythm.names])[
            record.rhythm.index_at(units.centre_s)
        ]
        selections.append(Selection(units, np.arange(len(units)), np.where(labels == OTHER, finer, labels)))
        owners[id(units)] = record
    drawn = Examples(selections).limit([round(share * size) for size in sizes], rng)
    merged = Examples([replace(s, labels=np.where(s.labels > NOISE, OTHER, s.labels)) for s in drawn.selections])
    examples = merged.limit([round(share * size) for size in sizes[:4]], rng)

    # Baseline wander hardly changes an ECG's shape, so the paper mixes in only the other two kinds of noise.
    sources = [record for record in records if record.is_noise and record.recording().name != "bw"]
    if not sources:
        return examples
    noise = np.concatenate([_read_at_fs(lead, 0, lead.duration_s) for record in sources for lead in record.leads()])
    mean_size = np.count_nonzero(examples.labels != NOISE) / 3
    each = round(min(share * _CLASS_SIZE, mean_size) * _MIXED_NOISE / _CLASS_SIZE / 3)
    copies = []
    for selection in examples.limit([each] * 3, rng).selections:
        record, onset_s = owners[id(selection.units)], selection.units.onset_s[selection.index]
        key = ("mixed", onset_s.tolist(), [source.key for source in sources])
        units = record.derive(key, partial(_make_noisy_copies, record, onset_s, noise, transform))
        copies.append(Selection(units, np.arange(len(units)), np.full(len(units), NOISE, np.int8)))
    return Examples([*examples.selections, *copies])


def _make_noisy_copies(
    record: TrainingRecord, onset_s: Floats, noise: Floats, transform: Callable[[Floats], Floats]
) -> Iterator[Units]:
    rng, size, recording = np.random.default_rng(record.key), FS * WINDOW_S, record.recording()
    ecg = np.stack([np.resize(_read_at_fs(recording, start_s, start_s + WINDOW_S), size) for start_s in onset_s])
    added = noise[(rng.integers(len(noise), size=(len(ecg), 1)) + np.arange(size)) % len(noise)]
    mixed = mix_noise(filter_windows(ecg), filter_windows(added), rng.choice(_SNRS_DB, len(ecg)).astype(float))
    yield Units(onset_s, onset_s + WINDOW_S, transform(mixed))


def _read_at_fs(recording: Recording, start_s: float, stop_s: float) -> Floats:
    return resample(fill_missing(recording.read(start_s, stop_s))[0], recording.fs, FS)
