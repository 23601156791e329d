"""What a model keeps beside its thresholds: the bands in which it is unsure, and what other thresholds reached."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

RESTING_S = 10  # a strip of just this length is taken for a resting ECG, which is cleaner than a handheld one
# Bands that were not fitted, as factors on the odds of the threshold.
_ABOVE = 2.0
_BELOW_IN_STRIPS = 1 / 16
_BELOW_IN_LONG = 1 / 8


@dataclass(frozen=True)
class Bands:
    """Where a person should look.

    Probabilities of AF from `low` up to `high` are doubtful. `flutter` is the output of a flutter class from which
    flutter is possible. `burst_s` is the least AF, as the sum of its seconds' probabilities, that makes a burst.
    """

    low: float
    high: float
    flutter: float
    burst_s: float

    @classmethod
    def for_strips(cls, threshold: float) -> "Bands":
        """The default bands of strips."""
        return cls(scale_odds(threshold, _BELOW_IN_STRIPS), scale_odds(threshold, _ABOVE), flutter=0.2, burst_s=6.0)

    @classmethod
    def for_long(cls, threshold: float) -> "Bands":
        """The default bands of long recordings."""
        return cls(scale_odds(threshold, _BELOW_IN_LONG), scale_odds(threshold, _ABOVE), flutter=0.5, burst_s=5.0)

    def reaching(self, threshold: float) -> "Bands":
        """These bands, widened if need be to hold a threshold."""
        return replace(self, low=min(self.low, threshold), high=max(self.high, threshold))


@dataclass(frozen=True)
class Curve:
    """Falling thresholds, and what each reached out of fold on readable ECG, by `unit`: record or second."""

    thresholds: tuple[float, ...]
    sensitivity: tuple[float, ...]
    specificity: tuple[float, ...]
    unit: str
    af_patients: int

    @classmethod
    def restore(cls, stored: Mapping[str, Any]) -> "Curve":
        """The curve of a model folder."""
        return cls(
            tuple(stored["thresholds"]),
            tuple(stored["sensitivity"]),
            tuple(stored["specificity"]),
            stored["unit"],
            stored["af_patients"],
        )


def scale_odds(probability: float, factor: float) -> float:
    """The probability whose odds are `factor` times those of another."""
    return factor * probability / (factor * probability + 1 - probability)
