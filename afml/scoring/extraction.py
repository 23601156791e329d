"""From a recording to a method's units, block by block."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from afml.ecg.arrays import Bools, Floats, running_mean
from afml.ecg.blocks import BLOCK_S, Block, block_spans
from afml.ecg.recording import Recording
from afml.methods.contract import Method
from afml.methods.examples import Units
from afml.parallel import map_in_threads


@dataclass(frozen=True)
class Chunk:
    """Consecutive units, and the usability and heart rate (NaN if unknown) of consecutive seconds."""

    units: Units
    usable: Bools
    heart_rate: Floats


def extract_chunks(method: Method, recording: Recording, threads: int = 1, block_s: int = BLOCK_S) -> Iterator[Chunk]:
    """One chunk a block, in order. With more threads, a few blocks are worked on ahead."""

    def extract(span: tuple[int, int]) -> Chunk:
        block = Block(recording, *span)
        return Chunk(round_features(method, method.extract(block)), block.usable, _measure_heart_rate(block))

    spans = block_spans(recording, block_s)
    if threads == 1 or len(spans) == 1:
        return map(extract, spans)
    return map_in_threads(threads, extract, spans)


def round_features(method: Method, units: Units) -> Units:
    """Units at the precision of the feature cache, so that a network sees the same numbers with and without it."""
    return Units(units.onset_s, units.offset_s, np.asarray(units.features, method.cache_dtype))


def _measure_heart_rate(block: Block) -> Floats:
    """Beats a minute around each second, from the mean of five intervals."""
    intervals_s = np.diff(block.beats_s)
    real = (intervals_s > 0) & (intervals_s < 4)
    if not real.any():
        return np.full(block.stop_s - block.start_s, np.nan, np.float32)
    seconds = np.arange(block.start_s, block.stop_s) + 0.5 - block.origin_s
    return (60 / np.interp(seconds, block.beats_s[1:][real], running_mean(intervals_s[real], 2))).astype(np.float32)
