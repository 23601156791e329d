"""The beat detector against annotated beats: `python -m benchmarks.beats [DATA]`."""

import sys
from collections import defaultdict

import numpy as np

from afml.datasets.dataset import load_dataset
from afml.ecg.arrays import Floats, find_nearest
from afml.ecg.blocks import find_beats
from afml.ecg.rhythm import Rhythm


def match_beats(true_s: Floats, found_s: Floats, tolerance_s: float = 0.15) -> tuple[int, int, int]:
    """How many beats match one to one, how many are true, and how many were found."""
    if not len(found_s):
        return 0, len(true_s), 0
    nearest = find_nearest(found_s, true_s)
    return len(np.unique(nearest[np.abs(found_s[nearest] - true_s) <= tolerance_s])), len(true_s), len(found_s)


def outside_flutter(times_s: Floats, rhythm: Rhythm) -> Floats:
    """Ventricular flutter has waves but no annotated beats, so EC57 leaves it out of beat statistics."""
    return times_s[np.array(rhythm.names)[rhythm.index_at(times_s)] != "VFL"]


def main(data: str = "mitdb") -> None:
    """Print sensitivity and PPV over whole records, on the lead that afml chooses, beside SleepECG's."""
    from sleepecg import detect_heartbeats

    totals: dict[str, Floats] = defaultdict(lambda: np.zeros(3))
    for record in load_dataset(data).records:
        if (true := record.reference_beats()) and record.has_signal:
            lead = record.open()
            theirs_s = detect_heartbeats(lead.signal_mv.astype(float), lead.fs) / lead.fs
            for name, found_s in (("afml", find_beats(lead)), ("sleepecg", theirs_s)):
                totals[f"{name}, all the time"] += match_beats(true.times_s, found_s)
                kept = (outside_flutter(times_s, record.rhythm) for times_s in (true.times_s, found_s))
                totals[f"{name}, without ventricular flutter"] += match_beats(*kept)
    for name, (matched, true_count, found) in totals.items():
        print(f"{name}: sensitivity {matched / true_count:.2%}, PPV {matched / found:.2%} of {true_count:.0f} beats")


if __name__ == "__main__":
    main(*sys.argv[1:])
