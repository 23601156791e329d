"""Reference labels: which rhythm holds when, and the annotated beats."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from afml.ecg.arrays import Bools, Floats, Ints, Strings, find_nearest


class Kind(IntEnum):
    """The families of rhythm that training and error analysis tell apart."""

    UNKNOWN = 0
    SINUS = 1
    AF = 2
    FLUTTER = 3
    ECTOPY = 4
    OTHER = 5
    NOISE = 6


UNKNOWN = "?"
_KINDS = {
    UNKNOWN: Kind.UNKNOWN,
    "AFIB": Kind.AF,
    "AFL": Kind.FLUTTER,
    "NOISE": Kind.NOISE,
    **dict.fromkeys(("N", "NSR"), Kind.SINUS),
    **dict.fromkeys(("AB", "B", "T", "HGEA", "SVTA", "VT", "ECTOPY"), Kind.ECTOPY),
    # The remaining names of PhysioNet's databases and of VitalDB's.
    **dict.fromkeys(("ASYS", "AVB", "BI", "BII", "BIII", "IVR", "J", "MAT", "NOD", "OTHER", "P", "PM"), Kind.OTHER),
    **dict.fromkeys(("PREX", "SAB", "SBR", "SND", "VER", "VF", "VFIB", "VFL"), Kind.OTHER),
}
ATRIAL_ECTOPICS = tuple("AaJS")
VENTRICULAR_BEATS = tuple("VFEr")


def kind_of(name: str) -> Kind:
    """The family of a WFDB rhythm name, given without its bracket."""
    return _KINDS.get(name, Kind.OTHER)


def is_known(name: str) -> bool:
    """Whether a rhythm name is one that afml knows. Any other counts as a rhythm that is not AF."""
    return name in _KINDS


def is_af(kinds: Ints, flutter_is_af: bool) -> Bools:
    """Which of the kinds count as AF."""
    return (kinds == Kind.AF) | (flutter_is_af & (kinds == Kind.FLUTTER))


@dataclass(frozen=True)
class Beats:
    """Beat times, with their WFDB symbols (`N`, `A`, `V`, ...)."""

    times_s: Floats
    symbols: Strings

    def near_ectopics(self, times_s: Floats, reach_s: float = 2.0) -> Bools:
        """Which of the times lie within `reach_s` of an ectopic beat."""
        ectopic_s = self.times_s[np.isin(self.symbols, ATRIAL_ECTOPICS + VENTRICULAR_BEATS)]
        if not len(ectopic_s):
            return np.zeros(len(times_s), bool)
        return np.abs(ectopic_s[find_nearest(ectopic_s, times_s)] - times_s) <= reach_s


@dataclass(frozen=True)
class Rhythm:
    """`names[i]` holds from `onsets_s[i]` to the next onset; the first onset is 0 and the last run has no end."""

    onsets_s: tuple[float, ...]
    names: tuple[str, ...]

    @classmethod
    def constant(cls, name: str) -> "Rhythm":
        """One rhythm throughout."""
        return cls((0.0,), (name,))

    def list_unknown_names(self) -> list[str]:
        """Its names that afml does not know."""
        return sorted(set(self.names) - _KINDS.keys())

    def index_at(self, times_s: Floats) -> Ints:
        """The run that holds at each time."""
        return np.maximum(np.searchsorted(self.onsets_s, times_s, side="right") - 1, 0)

    def kinds(self) -> Ints:
        """The `Kind` of each run."""
        return np.array([kind_of(name) for name in self.names], np.int8)

    def kinds_at(self, times_s: Floats) -> Ints:
        """The `Kind` at each time."""
        return self.kinds()[self.index_at(times_s)]

    def af_fraction(self, onset_s: Floats, offset_s: Floats, flutter_is_af: bool = False) -> Floats:
        """The share of each span that is AF."""
        edges = np.append(self.onsets_s, max(self.onsets_s[-1], offset_s.max(initial=0)) + 1)
        elapsed = np.append(0, np.cumsum(np.diff(edges) * is_af(self.kinds(), flutter_is_af)))
        return (np.interp(offset_s, edges, elapsed) - np.interp(onset_s, edges, elapsed)) / (offset_s - onset_s)

    def episodes(self, duration_s: float, flutter_is_af: bool = False) -> Floats:
        """The AF episodes as rows of onset and offset; runs that touch are one episode."""
        edges = np.minimum(np.append(self.onsets_s, duration_s), duration_s)
        lasting = np.diff(edges) > 0
        af = is_af(self.kinds(), flutter_is_af)[lasting]
        return np.append(edges[:-1][lasting], duration_s)[np.diff(af, prepend=False, append=False)].reshape(-1, 2)
