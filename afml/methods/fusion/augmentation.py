"""Stretches of ECG to train on: real ones, disturbed copies, and waveforms drawn over real annotated beats."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from afml.datasets.synthesis import draw_heart, draw_noise, render_ecg
from afml.ecg.arrays import Bools, Floats, Ints, cut_around, find_nearest, running_mean, sum_into
from afml.ecg.beats import BEAT_FS
from afml.ecg.blocks import Block
from afml.ecg.filters import fill_missing, resample
from afml.ecg.recording import Recording
from afml.ecg.rhythm import Beats, Kind, Rhythm
from afml.methods.examples import TrainingRecord
from afml.methods.training.runs import pick_stretches

STRETCH_S = 60
_MOST_STRETCHES = 40
_RENDER_FS = 250
_SAME_BEAT_S = 0.08


@dataclass(frozen=True)
class Stretch:
    """An analysed signal, its beats' times in `rhythm`, and which of the beats are lost in added noise."""

    block: Block
    times_s: Floats
    rhythm: Rhythm
    drowned: Bools


def read_noise(records: Sequence[TrainingRecord]) -> list[Floats]:
    """Each lead of the recorded noise, at `BEAT_FS` and unit size."""
    signals = [_read(lead, 0, lead.duration_s) for record in records for lead in record.leads()]
    return [(signal - signal.mean()) / (signal.std() + 1e-9) for signal in signals]


def copy_stretches(record: TrainingRecord, copies: int, noise: Sequence[Floats]) -> Iterator[Stretch]:
    """Stretches of every lead as they are, each followed by copies at another rate, with noise, often cut short."""
    rng, leads = np.random.default_rng(record.key), record.leads()[:3]
    for start_s in pick_stretches(record, record.reference_beats(), STRETCH_S, _MOST_STRETCHES, rng):
        for lead in leads:
            signal = _read(lead, start_s, start_s + STRETCH_S)
            if len(signal) < 4 * BEAT_FS:
                continue
            plain = _analyse(signal)
            yield Stretch(plain, plain.beats_s + start_s, record.rhythm, np.zeros(len(plain.beats_s), bool))
            for _ in range(copies if len(plain.beats_s) > 2 else 0):
                yield _disturb(signal, plain.beats_s, start_s, record.rhythm, noise, rng)
            if copies and rng.random() < 0.6 and _is_steady_sinus(plain, record.rhythm, start_s):
                yield _disturb(*_retime(plain, rng), 0, Rhythm.constant("N"), noise, rng)


def render_stretches(record: TrainingRecord, count: int, noise: Sequence[Floats]) -> Iterator[Stretch]:
    """Stretches of the record's annotated beats and rhythm, each under the waveforms of a new made-up heart."""
    rng, annotated = np.random.default_rng(record.key + 1), record.reference_beats()
    if annotated is None:
        return
    for start_s in pick_stretches(record, annotated, STRETCH_S, count, rng):
        inside = slice(*np.searchsorted(annotated.times_s, (start_s, start_s + STRETCH_S)))
        beats, heart = (
            Beats(annotated.times_s[inside] - start_s, annotated.symbols[inside]),
            draw_heart(rng, any_lead=True),
        )
        rhythm = Rhythm(tuple(np.subtract(record.rhythm.onsets_s, start_s)), record.rhythm.names)
        if len(beats.times_s) < 10:
            continue
        # Rhythms that the annotated data lacks, and that only the atrial waves tell from AF.
        chance, size_mv = rng.random(), np.abs(heart.qrs[:, 2]).max()
        if chance < 0.05:
            beats, rhythm = _draw_flutter(heart.flutter_hz, rng), Rhythm.constant("AFL")
            heart = replace(heart, f_mv=size_mv * rng.uniform(0.03, 0.12))
        elif chance < 0.12:
            beats, rhythm = _draw_irregular_sinus(rng), Rhythm.constant("N")
            boost = (1, 1, max(1, 0.07 * size_mv / abs(heart.p[0, 2])))
            heart = replace(heart, p=heart.p * boost, ectopic_p=heart.ectopic_p * boost)
        signal = resample(render_ecg(heart, beats, rhythm, STRETCH_S, _RENDER_FS, rng), _RENDER_FS, BEAT_FS)
        signal += draw_noise(rng, len(signal), BEAT_FS, 0.05 * size_mv, size_mv * rng.uniform(0.002, 0.015))
        yield _disturb(signal, beats.times_s, 0, rhythm, noise, rng)


def _is_steady_sinus(block: Block, rhythm: Rhythm, start_s: float) -> bool:
    intervals_s = np.diff(block.beats_s)
    if len(intervals_s) < 10 or (rhythm.kinds_at(block.beats_s + start_s) != Kind.SINUS).any():
        return False
    return bool(np.median(intervals_s) > 0.72 and np.median(block.likeness) > 0.95)


def _retime(block: Block, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """A real sinus beat, with its own P wave and its recording's noise, repeated in an irregular rhythm."""
    signal, old = block.clean_mv, np.round(block.beats_s * BEAT_FS).astype(int)
    offsets, new = np.arange(-34, 56), _draw_irregular_sinus(rng)
    beat = np.median(cut_around(signal, old, 34, 56), axis=0)
    beat -= np.linspace(beat[0], beat[-1], len(beat))

    def place(centres: Ints, rows: Floats) -> Floats:
        samples = centres[:, None] + offsets
        inside = (samples >= 0) & (samples < len(signal))
        return sum_into(samples[inside], np.broadcast_to(rows, samples.shape)[inside], len(signal))

    rest = (signal - place(old, beat)) * np.clip(1 - place(old, np.clip(2 - np.abs(offsets) / 7, 0, 1)), 0, 1)
    ectopic_p = np.where((new.symbols == "A")[:, None] & (offsets < -8), rng.uniform(-1, 1.2), 1)
    beats = beat * ectopic_p * rng.normal(1, 0.04, (len(new.times_s), 1))
    return (rest + place(np.round(new.times_s * BEAT_FS).astype(int), beats)).astype(np.float32), new.times_s


def _disturb(
    signal: Floats, beats_s: Floats, start_s: float, rhythm: Rhythm, noise: Sequence[Floats], rng: np.random.Generator
) -> Stretch:
    size_mv, first = np.ptp(np.percentile(np.diff(signal), (0.5, 99.5))), 0
    if rng.random() < 0.25 and len(signal) > 10 * BEAT_FS:
        first = int(rng.integers(len(signal) - 10 * BEAT_FS))
        signal = signal[first : first + 10 * BEAT_FS]
    speed = rng.integers(108, 146) / BEAT_FS
    signal = resample(signal, BEAT_FS * speed, BEAT_FS)
    if rng.random() < 0.7:
        signal = signal + size_mv * np.exp(rng.uniform(np.log(0.02), np.log(0.9))) * _draw_disturbance(
            len(signal), noise, rng
        )
    block = _analyse(signal)
    times_s = block.beats_s * speed + first / BEAT_FS
    false = np.abs(beats_s[find_nearest(beats_s, times_s)] - times_s) > _SAME_BEAT_S
    return Stretch(block, times_s + start_s, rhythm, running_mean(false, 6) > 0.35 if len(false) else false)


def _draw_disturbance(size: int, noise: Sequence[Floats], rng: np.random.Generator) -> Floats:
    if noise and rng.random() < 0.8:
        source = noise[int(rng.integers(len(noise)))]
        disturbance = source[(rng.integers(len(source)) + np.arange(size)) % len(source)] * rng.choice((-1, 1))
    else:
        disturbance = draw_noise(rng, size, BEAT_FS, *rng.uniform(0, (1, 0.3, 0.7)))
    if rng.random() < 0.3:  # in bursts
        disturbance = disturbance * np.clip(draw_noise(rng, size, 3 * BEAT_FS, 1, 0), 0, 1.5)
    return disturbance


def _draw_flutter(flutter_hz: float, rng: np.random.Generator) -> Beats:
    """Every second, third or fourth flutter wave is conducted."""
    times_s = np.cumsum(rng.choice((2, 3, 4), 3 * STRETCH_S, p=rng.dirichlet((0.6, 0.4, 0.6)))) / flutter_hz
    times_s = times_s[times_s < STRETCH_S - 1] + rng.uniform(0, 0.25)
    return Beats(times_s + rng.normal(0, rng.uniform(0.002, 0.012), len(times_s)), np.full(len(times_s), "N"))


def _draw_irregular_sinus(rng: np.random.Generator) -> Beats:
    """Marked sinus arrhythmia, with many premature atrial beats or dropped beats in some stretches."""
    count = 3 * STRETCH_S
    swing = np.sin(np.cumsum(rng.uniform(0.7, 1.7) * rng.uniform(0.6, 1.4, count)))
    intervals_s = rng.uniform(0.6, 1.25) * np.exp(
        rng.uniform(0.02, 0.2) * swing + rng.normal(0, rng.uniform(0.01, 0.07), count)
    )
    premature, dropped = (
        rng.random(count) < rng.uniform(0.05, most) * (rng.random() < often)
        for most, often in ((0.45, 0.6), (0.3, 0.15))
    )
    intervals_s *= np.where(premature, rng.uniform(0.55, 0.85, count), 1 + 0.9 * dropped)
    times_s = np.cumsum(intervals_s)
    return Beats(times_s[times_s < STRETCH_S], np.where(premature, "A", "N")[times_s < STRETCH_S])


def _read(lead: Recording, start_s: float, stop_s: float) -> Floats:
    return resample(fill_missing(lead.read(start_s, stop_s))[0], lead.fs, BEAT_FS)


def _analyse(signal: Floats) -> Block:
    recording = Recording.from_array(signal, BEAT_FS)
    return Block(recording, 0, recording.n_seconds)
