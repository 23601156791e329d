"""Made-up rhythms, for what labelled data has too little of. Each function gives the beats of `DURATION_S`."""

import numpy as np

from afml.ecg.arrays import Floats, Strings
from afml.ecg.rhythm import Beats, Rhythm

DURATION_S = 60
_COUNT = 4 * DURATION_S  # intervals enough to fill it at any rate


def draw_af(rng: np.random.Generator) -> Beats:
    """Independent intervals, at 40 to 160 beats a minute. Slow AF is as likely here as fast AF."""
    mean_s = 60 / np.exp(rng.uniform(np.log(40), np.log(160)))
    spread = rng.uniform(0.09, 0.27)
    skewness = rng.uniform(0.3, 1.4)  # the AV node sets a shortest interval, and no longest
    shape = 4 / skewness**2
    deviations = (rng.gamma(shape, size=_COUNT) - shape) / np.sqrt(shape)
    return _add_up(np.maximum(mean_s * (1 + spread * deviations), 0.27))


def draw_flutter(flutter_hz: float, rng: np.random.Generator) -> Beats:
    """Every second to fifth flutter wave is conducted, in a fixed or a changing ratio."""
    ratios = rng.choice((2, 3, 4, 5), _COUNT, p=rng.dirichlet((0.6, 0.3, 0.5, 0.08)))
    times_s = np.cumsum(ratios) / flutter_hz + rng.uniform(0, 0.25)
    times_s += rng.normal(0, rng.uniform(0.002, 0.012), _COUNT)
    return _add_up(np.diff(times_s, prepend=0))


def draw_irregular_sinus(rng: np.random.Generator) -> Beats:
    """Marked sinus arrhythmia, often with many premature atrial beats, and sometimes with dropped beats."""
    breathing = np.sin(np.cumsum(rng.uniform(0.7, 1.7) * rng.uniform(0.6, 1.4, _COUNT)))
    variation = rng.uniform(0.02, 0.2) * breathing + rng.normal(0, rng.uniform(0.01, 0.07), _COUNT)
    intervals_s = rng.uniform(0.55, 1.3) * np.exp(variation)

    premature_share = rng.uniform(0.05, 0.45) if rng.random() < 0.6 else 0
    dropped_share = rng.uniform(0.05, 0.3) if rng.random() < 0.15 else 0
    premature = rng.random(_COUNT) < premature_share
    dropped = ~premature & (rng.random(_COUNT) < dropped_share)
    intervals_s[premature] *= rng.uniform(0.55, 0.85, premature.sum())
    intervals_s[dropped] *= 1.9
    return _add_up(intervals_s, np.where(premature, "A", "N"))


def draw_tachycardia(rng: np.random.Generator) -> Beats:
    """A regular rhythm of 110 to 190 beats a minute, with a few premature beats."""
    intervals_s = 60 / rng.uniform(110, 190) * rng.normal(1, rng.uniform(0.003, 0.02), _COUNT)
    premature = rng.random(_COUNT) < rng.uniform(-0.1, 0.1)
    intervals_s[premature] *= 0.8
    intervals_s[np.roll(premature, 1)] *= 1.15
    return _add_up(intervals_s, np.where(premature, "A", "N"))


def draw_paroxysm(rng: np.random.Generator) -> tuple[Beats, Rhythm]:
    """A burst of AF of 6 to 35 s in sinus rhythm."""
    sinus = draw_irregular_sinus(rng)
    if rng.random() < 0.6:
        sinus = _add_up(rng.uniform(0.6, 1.2) * rng.normal(1, 0.015, _COUNT))
    before = sinus.times_s < rng.uniform(8, 25)
    onset_s = sinus.times_s[before][-1]
    burst_s = draw_af(rng).times_s * rng.uniform(0.8, 1)
    burst_s = onset_s + burst_s[burst_s < rng.uniform(6, 35)]

    pause_s = rng.uniform(0.8, 1.7)  # the sinus node takes a moment to recover
    later_s = sinus.times_s[~before]
    times_s = np.concatenate([sinus.times_s[before], burst_s, later_s - later_s[0] + burst_s[-1] + pause_s])
    symbols = np.concatenate([sinus.symbols[before], np.full(len(burst_s), "N"), sinus.symbols[~before]])
    rhythm = Rhythm((0.0, onset_s + 0.15, burst_s[-1] + 0.3), ("N", "AFIB", "N"))
    return _add_up(np.diff(times_s, prepend=0), symbols), rhythm


def _add_up(intervals_s: Floats, symbols: Strings | None = None) -> Beats:
    times_s = np.cumsum(intervals_s)
    inside = times_s < DURATION_S
    return Beats(times_s[inside], np.full(inside.sum(), "N") if symbols is None else symbols[inside])
