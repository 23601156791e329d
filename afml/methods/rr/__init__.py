"""rr: AF from the intervals between beats alone."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np

from afml.ecg.arrays import Floats
from afml.ecg.blocks import Block, find_beats
from afml.methods.examples import Examples, TrainingRecord, Units
from afml.methods.params import NOT_NEGATIVE, POSITIVE, RATE, Param, Range
from afml.methods.rr.features import N_FEATURES, describe_intervals
from afml.methods.sequence import SequenceMethod, as_units
from afml.methods.training.runs import POOL_REACH, Run, WeightedRuns, pick_stretches

_STRETCH_S = 300
_MOST_STRETCHES = 120  # of one record, so that a day's recording does not outweigh all the others


class Rr(SequenceMethod):
    """Judges each beat among the 79 on either side. It needs no signal."""

    params: ClassVar = {
        "epochs": Param(18, quick=6, allowed=POSITIVE),
        "epoch_examples": Param(500_000, allowed=NOT_NEGATIVE),
        "members": Param(1, allowed=POSITIVE),
        "batch_size": Param(4096, allowed=POSITIVE),
        "learning_rate": Param(3e-3, allowed=RATE, search=Range(3e-4, 1e-2, log=True)),
        "schedule": Param("cosine", allowed=("constant", "cosine")),
        "width": Param(32, allowed=POSITIVE, search=(16, 24, 32, 48)),
        "smooth_beats": Param(4, allowed=Range(0, 200), search=(0, 4, 8, 16)),
    }
    needs_signal = False
    dilations = (1, 2, 4, 8, 16, 32)
    context = sum(dilations) + POOL_REACH
    row_beats = 256

    def extract(self, block: Block) -> Units:
        own = block.owns(block.beats_s)
        return as_units(block.beats_s[own] + block.origin_s, describe_intervals(block.beats_s)[own])

    def gather_runs(self, records: Sequence[TrainingRecord]) -> WeightedRuns:
        runs = [run for record in records for run in self.load_runs(record, "runs", partial(self._make_runs, record))]
        long = [run for run in runs if len(run.index) >= self.row_beats / 2]
        return WeightedRuns([(1, long), (1, [run for run in runs if len(run.index) < self.row_beats / 2])])

    def _make_runs(self, record: TrainingRecord) -> Iterator[Run]:
        rng, all_s = np.random.default_rng(record.key), find_beats(record.recording())
        for start_s in pick_stretches(record, record.reference_beats(), _STRETCH_S, _MOST_STRETCHES, rng):
            beats_s = all_s[slice(*np.searchsorted(all_s, (start_s, start_s + _STRETCH_S)))]
            if not record.has_signal and len(beats_s) > 2:
                beats_s = _imitate_detector(beats_s, rng)
            yield describe_intervals(beats_s * rng.uniform(0.88, 1.12)), self.label_beats(beats_s, record.rhythm)

    def build_network(self, examples: Examples) -> Any:
        import keras

        from afml.methods.training.sequence_network import build_sequence_network

        inputs = keras.Input((None, N_FEATURES))
        beats = keras.layers.Dense(self.values["width"], activation="relu")(inputs)
        return build_sequence_network(inputs, beats, self.dilations, len(self.classes), "rr")


def _imitate_detector(beats_s: Floats, rng: np.random.Generator) -> Floats:
    """Audited beats with the faults that a detector adds: jitter and, in some stretches, missed and false beats."""
    missed, false = rng.uniform(0, 0.08, 2) * (rng.random(2) < 0.2)
    extra_s = rng.uniform(beats_s[0], beats_s[-1], rng.binomial(len(beats_s), false))
    found_s = np.sort(np.append(beats_s[rng.random(len(beats_s)) >= missed], extra_s))
    found_s = np.sort(found_s + rng.normal(0, rng.uniform(0, 0.005), len(found_s)))
    return found_s[np.diff(found_s, prepend=-1) > 0.18]


METHOD = Rr
