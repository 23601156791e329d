"""Labelled stretches of a recording, and the rhythm that they make together."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from afml.ecg.rhythm import Rhythm

_TOUCH_S = 0.01  # stretches that overlap by no more than rounding only touch


class Stretch(NamedTuple):
    """A rhythm between two times. The offset is infinite if it lasts to the end."""

    onset_s: float
    offset_s: float
    rhythm: str


def find_contradiction(stretches: Iterable[Stretch]) -> tuple[Stretch, Stretch] | None:
    """Two stretches that give the same time different rhythms, if there are any."""
    furthest: Stretch | None = None
    for stretch in sorted(stretches):
        if furthest and furthest.rhythm != stretch.rhythm and stretch.onset_s < furthest.offset_s - _TOUCH_S:
            return furthest, stretch
        if furthest is None or stretch.offset_s > furthest.offset_s:
            furthest = stretch
    return None


def join_stretches(stretches: Iterable[Stretch], elsewhere: str) -> Rhythm:
    """The rhythm of a record that has these stretches, and the rhythm `elsewhere` between them."""
    changes = {0.0: elsewhere}
    covered_s = 0.0
    for stretch in sorted(stretches):
        if stretch.offset_s > covered_s:
            changes[max(stretch.onset_s, covered_s)] = stretch.rhythm
            changes[stretch.offset_s] = elsewhere
            covered_s = stretch.offset_s
    changes.pop(math.inf, None)

    onsets_s: list[float] = []
    names: list[str] = []
    for onset_s, name in changes.items():
        if not names or name != names[-1]:
            onsets_s.append(onset_s)
            names.append(name)
    return Rhythm(tuple(onsets_s), tuple(names))
