"""fusion: rhythm over a long context, joined with atrial activity, beat shape and noise."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np

from afml.ecg.arrays import Ints
from afml.ecg.blocks import Block
from afml.ecg.rhythm import Kind, Rhythm
from afml.ecg.timeline import STRIP_S
from afml.methods.examples import IGNORED, Examples, Selection, TrainingRecord, Units
from afml.methods.fusion import augmentation
from afml.methods.fusion.features import WAVES, describe_beats
from afml.methods.params import FRACTION, NOT_NEGATIVE, POSITIVE, RATE, Param, Range
from afml.methods.sequence import SequenceMethod, as_units
from afml.methods.training.runs import POOL_REACH, Run, WeightedRuns
from afml.progress import track

NOISE = 2


class Fusion(SequenceMethod):
    """Judges each beat among the 47 on either side."""

    params: ClassVar = {
        "epochs": Param(8, quick=6, allowed=POSITIVE),
        "epoch_examples": Param(500_000, allowed=NOT_NEGATIVE),
        "members": Param(3, quick=1, allowed=POSITIVE),
        "batch_size": Param(4096, allowed=POSITIVE),
        "learning_rate": Param(3e-3, allowed=RATE, search=Range(5e-4, 1e-2, log=True)),
        "schedule": Param("cosine", allowed=("constant", "cosine")),
        "weight_decay": Param(0.1, allowed=NOT_NEGATIVE, search=Range(0.01, 0.5, log=True)),
        "width": Param(48, allowed=POSITIVE, search=(32, 48, 64)),
        "dropout": Param(0.3, allowed=FRACTION, search=Range(0.0, 0.5)),
        "smooth_beats": Param(4, allowed=Range(0, 200), search=(0, 4, 8, 16)),
        "copies": Param(3, allowed=Range(0, 50)),
        "rendered": Param(100, allowed=NOT_NEGATIVE),
        "rendered_share": Param(0.35, allowed=FRACTION, search=Range(0.1, 0.6)),
        "use_rhythm": Param(True),
        "use_shape": Param(True),
        "use_atrial": Param(True),
        "use_waves": Param(True),
    }
    classes = ("non_af", "af", "noise")
    dilations = (1, 2, 4, 8, 16)
    context = sum(dilations) + POOL_REACH
    row_beats = 256

    def extract(self, block: Block) -> Units:
        own = block.owns(block.beats_s)
        return as_units(block.beats_s[own] + block.origin_s, describe_beats(block)[own])

    def label(self, units: Units, rhythm: Rhythm) -> Ints:
        return np.where(rhythm.kinds_at(units.centre_s) == Kind.NOISE, NOISE, super().label(units, rhythm))

    def gather_runs(self, records: Sequence[TrainingRecord]) -> WeightedRuns:
        sources = [record for record in records if record.is_noise]
        noise, noise_key = augmentation.read_noise(sources), [source.key for source in sources]
        copies, count = self.values["copies"], self.values["rendered"]
        strips: list[Selection] = []
        long: list[Selection] = []
        rendered: list[Selection] = []
        for record in track(records, "Augmenting", len(records)):
            if record.has_signal:
                make = partial(self._describe, augmentation.copy_stretches(record, copies, noise), record)
                (long if record.duration_s > STRIP_S else strips).extend(
                    self.load_runs(record, ("real", copies, noise_key), make)
                )
            if count and record.duration_s > STRIP_S:
                make = partial(self._describe, augmentation.render_stretches(record, count, noise), record)
                rendered += self.load_runs(record, ("rendered", count, noise_key), make)
        real_share = 1 - self.values["rendered_share"]
        return WeightedRuns([(0.72 * real_share, strips), (0.28 * real_share, long), (1 - real_share, rendered)])

    def _describe(self, stretches: Iterable[augmentation.Stretch], record: TrainingRecord) -> Iterator[Run]:
        rng = np.random.default_rng(record.key)
        for stretch in stretches:
            features, labels = describe_beats(stretch.block), self.label_beats(stretch.times_s, stretch.rhythm)
            if record.duration_s > STRIP_S and not record.is_noise:
                labels[labels == NOISE] = IGNORED  # a Holter's noise marks often concern only its other lead
            if self.values["copies"] and rng.random() < 0.25:  # a lead whose P and T point against the QRS
                features[:, WAVES] *= -1
            yield features, np.where(stretch.drowned & (labels != IGNORED), NOISE, labels)

    def build_network(self, examples: Examples) -> Any:
        from afml.methods.fusion.network import build_fusion

        return build_fusion(self.values, self.dilations, len(self.classes))

    def build_optimizer(self, learning_rate: Any) -> Any:
        import keras

        return keras.optimizers.AdamW(learning_rate, weight_decay=self.values["weight_decay"], global_clipnorm=1.0)


METHOD = Fusion
