"""What `rr` and `fusion` share: one row of features a beat, and training on runs of consecutive beats.

Column 0 of the features is 1 for a beat. Runs are packed into rows with zeros between them, which the network cannot
see across, so a run is judged as it would be alone.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from afml.ecg.arrays import Floats, Ints, find_runs, running_mean
from afml.ecg.rhythm import Rhythm
from afml.methods.contract import Method
from afml.methods.examples import IGNORED, Batch, EpochCallback, Examples, Selection, TrainingRecord, Units
from afml.methods.training.runs import POOL_REACH, Run, WeightedRuns

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BEAT_HALF_S = 0.05
_MOST_PASSES = 6  # over the examples in one epoch; only a small dataset reaches it


class SequenceMethod(Method):
    """A method whose network reads a sequence of beats."""

    dilations: ClassVar[tuple[int, ...]]
    row_beats: ClassVar[int]
    learns_from_beats = True
    cache_dtype = "float16"

    @abstractmethod
    def gather_runs(self, records: Sequence[TrainingRecord]) -> WeightedRuns:
        """The runs to train on."""

    def select(self, records: Sequence[TrainingRecord], rng: np.random.Generator, training: bool) -> Examples:
        return self.gather_runs(records) if training else super().select(records, rng, training)

    def fit(self, training: Examples, validation: Examples, seed: int, on_epoch: EpochCallback) -> Any:
        """Train `members` networks from different seeds, and average them. Their epochs are counted on."""
        from afml.methods.training.sequence_network import average_networks

        def count_on(member: int, epoch: int, curves: dict[str, float]) -> None:
            on_epoch(member * self.values["epochs"] + epoch, curves)

        fit_one, members = super().fit, range(self.values["members"])
        return average_networks([fit_one(training, validation, seed + 1000 * m, partial(count_on, m)) for m in members])

    def count_epoch(self, examples: Examples) -> int:
        return min(_MOST_PASSES * len(examples), self.values["epoch_examples"] or len(examples))

    def draw_batches(self, examples: Examples, count: int, rng: np.random.Generator) -> Iterator[Batch]:
        runs, gap = examples.selections, max(POOL_REACH, *self.dilations)
        weights = examples.weights if isinstance(examples, WeightedRuns) else [len(run.index) for run in runs]
        chances = np.cumsum(weights) / np.sum(weights)
        shape = (max(1, self.values["batch_size"] // self.row_beats), self.row_beats)
        for _ in range(0, count, self.values["batch_size"]):
            features, labels = np.zeros((*shape, *examples.feature_shape), np.float32), np.full(shape, IGNORED, np.int8)
            for row in range(shape[0]):
                at = 0
                while at < self.row_beats - 8:
                    pick, shorten, offset = rng.random(3)
                    run = runs[min(len(runs) - 1, int(np.searchsorted(chances, pick)))]
                    size = min(
                        len(run.index),
                        self.row_beats - at,
                        8 + int(shorten * 250) if shorten < 0.15 else self.row_beats,
                    )
                    start = int(offset * (len(run.index) - size + 1))
                    features[row, at : at + size] = run.units.features[run.index[start : start + size]]
                    labels[row, at : at + size] = run.labels[start : start + size]
                    at += size + gap
            yield features, labels

    def smooth(self, probabilities: Floats) -> Floats:
        return np.stack([running_mean(column, self.values["smooth_beats"]) for column in probabilities.T], axis=1)

    def draw(self, axes: "Axes", features: Floats) -> None:
        axes.imshow(features[:, 1:].T, aspect="auto", interpolation="nearest", cmap="RdBu_r", vmin=-2.5, vmax=2.5)
        axes.set(xlabel="beat", ylabel="feature")

    def label_beats(self, beats_s: Floats, rhythm: Rhythm) -> Ints:
        """The class of beats at these times."""
        return self.label(as_units(beats_s, np.empty((len(beats_s), 0))), rhythm)

    def load_runs(self, record: TrainingRecord, key: object, make: Callable[[], Iterable[Run]]) -> list[Selection]:
        """Runs made from a record, in memory. In the cache, each row ends with its label and each run with a blank."""

        def encode() -> Iterator[Units]:
            for features, labels in make():
                rows = np.pad(np.column_stack([features, labels]), ((0, 1), (0, 0)))
                yield Units(np.zeros(len(rows)), np.zeros(len(rows)), rows)

        stored = record.derive((key, record.rhythm.onsets_s, record.rhythm.names, self.values["flutter_is_af"]), encode)
        if not len(stored):
            return []
        rows = stored.features[:]
        units, labels = Units(np.empty(0), np.empty(0), rows[:, :-1]), rows[:, -1].astype(np.int8)
        spans = zip(*find_runs(rows[:, 0] > 0), strict=True)
        return [
            Selection(units, np.arange(a, b, dtype=np.int32), labels[a:b])
            for a, b in spans
            if labels[a:b].max() != IGNORED
        ]


def as_units(beats_s: Floats, features: Floats) -> Units:
    """Beats as units."""
    return Units(beats_s - _BEAT_HALF_S, beats_s + _BEAT_HALF_S, features)
