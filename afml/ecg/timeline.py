"""The common output of every method: one row a second."""

from dataclasses import dataclass

from afml.ecg.arrays import Bools, Floats, running_mean

STRIP_S = 90
_HALF_EPISODE_S = 15


@dataclass(frozen=True)
class Timeline:
    """AF probability, usability and the AF decision of each second. Unusable seconds have `p_af` 0 and are not AF."""

    p_af: Floats
    usable: Bools
    af: Bools

    def __len__(self) -> int:
        return len(self.p_af)

    @property
    def is_strip(self) -> bool:
        """Whether the recording is short enough to be judged whole."""
        return len(self) <= STRIP_S

    @property
    def probability(self) -> float:
        """That the recording holds AF: a strip's mean probability, or that of a longer one's likeliest half minute."""
        if not self.usable.any():
            return 0.0
        if self.is_strip:
            return float(self.p_af[self.usable].mean())
        return float(running_mean(self.p_af, _HALF_EPISODE_S).max())
