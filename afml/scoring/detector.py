"""The one way from a recording to a timeline, taken by evaluation and by scoring alike."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from afml.ecg.arrays import Bools, Floats, find_nearest, logit
from afml.ecg.blocks import BLOCK_S
from afml.ecg.recording import Recording
from afml.ecg.timeline import Timeline
from afml.errors import DivergedError
from afml.methods.contract import Method
from afml.methods.examples import AF, Rows
from afml.progress import track
from afml.scoring.decision import Decision
from afml.scoring.extraction import Chunk, extract_chunks
from afml.scoring.runtime import Network

_HEAVY_BATCH, _LIGHT_BATCH, _SEQUENCE_BATCH = 8, 1024, 2048
_FAST_BATCH = 128
_LEAST_REACH_S = 3.0
_DOUBT = 0.1  # log odds; the error of bfloat16 is nearly always smaller


@dataclass(frozen=True)
class Evidence:
    """What a network made of a recording, before calibration: class probabilities by unit, and the rest by second."""

    unsmoothed: Floats
    probabilities: Floats
    raw: Floats
    usable: Bools
    heart_rate: Floats


@dataclass(frozen=True)
class Detector:
    """A method, its trained network and its decision.

    `fast_network`, a less exact copy, does the work where there is one; `network` then settles only the close calls.
    """

    method: Method
    network: Network
    decision: Decision = Decision()  # noqa: RUF009 (it is frozen)
    fast_network: Network | None = None
    threads: int = 1

    def detect(self, recording: Recording, block_s: int = BLOCK_S) -> tuple[Timeline, Floats]:
        """A recording's timeline, and its heart rate second by second."""
        chunks = extract_chunks(self.method, recording, self.threads, block_s)
        evidence = self.weigh(track(chunks, "Quarter hours of this recording", -(-recording.n_seconds // block_s)))
        return self.decision.apply(evidence.raw, evidence.usable), evidence.heart_rate

    def weigh(self, chunks: Iterable[Chunk]) -> Evidence:
        """Run the network over one recording's chunks, holding the features of only a few at a time."""
        stream = _Stream(self)
        centres, lengths, usable_parts, rates = [], [], [], []
        for chunk in chunks:
            stream.push(chunk.units.features)
            centres.append(chunk.units.centre_s)
            lengths.append((chunk.units.offset_s - chunk.units.onset_s).astype(np.float32))
            usable_parts.append(chunk.usable)
            rates.append(chunk.heart_rate)
        unsmoothed, usable, heart_rate = stream.finish(), np.concatenate(usable_parts), np.concatenate(rates)
        if not len(unsmoothed):
            return Evidence(unsmoothed, unsmoothed, np.zeros(len(usable)), np.zeros_like(usable), heart_rate)
        if not np.isfinite(unsmoothed).all():
            raise DivergedError("the network's output is not a number")

        probabilities, centre_s, seconds = (
            self.method.smooth(unsmoothed),
            np.concatenate(centres),
            np.arange(len(usable)) + 0.5,
        )
        nearest = find_nearest(centre_s, seconds)
        usable &= np.abs(centre_s[nearest] - seconds) <= np.maximum(
            _LEAST_REACH_S, 1.5 * np.concatenate(lengths)[nearest]
        )
        if "noise" in self.method.classes:
            usable &= (probabilities.argmax(axis=1) != self.method.classes.index("noise"))[nearest]
        return Evidence(unsmoothed, probabilities, probabilities[nearest, AF], usable, heart_rate)

    def predict(self, features: Floats) -> Floats:
        """The network's output for some units or, if the method reads sequences, for one run of them."""
        if self.method.context:
            return self.network(features[None])[0]
        if self.fast_network is None:
            return self.network(features)
        probabilities = self.fast_network(features)
        doubtful = np.abs(logit(probabilities[:, AF]) - self.decision.raw_boundary) < _DOUBT
        if "noise" in self.method.classes:
            noise = self.method.classes.index("noise")
            doubtful |= (
                np.abs(logit(probabilities[:, noise]) - logit(np.delete(probabilities, noise, axis=1).max(axis=1)))
                < _DOUBT
            )
        for start in range(0, doubtful.sum(), _HEAVY_BATCH):
            some = np.flatnonzero(doubtful)[start : start + _HEAVY_BATCH]
            probabilities[some] = self.network(features[some])
        return probabilities


class _Stream:
    """Feeds units to the network in batches. Each output sees its full context, as if all were given at once."""

    def __init__(self, detector: Detector) -> None:
        method = detector.method
        self._predict, self._context = detector.predict, method.context
        heavy_batch = _FAST_BATCH if detector.fast_network else _HEAVY_BATCH
        self._batch = _SEQUENCE_BATCH if method.context else heavy_batch if method.heavy else _LIGHT_BATCH
        self._outputs = [np.empty((0, len(method.classes)), np.float32)]
        self._held: Floats | None = None
        self._judged = 0  # of the held rows, those that are only context

    def push(self, features: Rows) -> None:
        for start in range(0, features.shape[0], self._batch):
            rows = features[start : start + self._batch]
            if not self._context:
                self._outputs.append(self._predict(rows))
                continue
            self._held = rows if self._held is None else np.concatenate([self._held, rows])
            if len(self._held) >= self._batch + 2 * self._context:
                self._outputs.append(self._predict(self._held)[self._judged : -self._context])
                self._held, self._judged = self._held[-2 * self._context :], self._context

    def finish(self) -> Floats:
        if self._held is not None:
            self._outputs.append(self._predict(self._held)[self._judged :])
        return np.concatenate(self._outputs)
