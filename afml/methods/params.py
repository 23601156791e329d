"""A method's parameters: the paper's value, the quick one, what is allowed and what tuning may try."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from afml.errors import UsageError

Value: TypeAlias = bool | int | float | str
PRESETS = ("quick", "paper")
_BOOLEANS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


@dataclass(frozen=True)
class Range:
    """The numbers from `low` to `high`; tuning draws them on a logarithmic scale if `log`."""

    low: float
    high: float = math.inf
    log: bool = False


@dataclass(frozen=True)
class Param:
    """One parameter. Its type is that of `paper`, its value under `--preset paper`.

    `quick` is its value under `--preset quick`, where that differs. `search` is a range or a tuple of choices.
    Set `in_features` if the features depend on it, so that the feature cache tells its values apart.
    A parameter that is added later gives as `before` the value that earlier models and studies were made with.
    """

    paper: Value
    quick: Value | None = None
    allowed: Range | tuple[Value, ...] | None = None
    search: Range | tuple[Value, ...] | None = None
    in_features: bool = False
    before: Value | None = None

    def choose(self, preset: str) -> Value:
        """Its value under a preset."""
        return self.quick if preset == "quick" and self.quick is not None else self.paper

    def parse(self, key: str, given: Value) -> Value:
        """Convert a value, perhaps typed as text, and check it."""
        kind = type(self.paper)
        try:
            value = _BOOLEANS[str(given).lower()] if kind is bool else kind(str(given))
        except (KeyError, ValueError):
            expected = {bool: "true or false", int: "a whole number", float: "a number"}[kind]
            raise UsageError(f"{key} must be {expected}, not {given!r}") from None
        if isinstance(self.allowed, tuple) and value not in self.allowed:
            raise UsageError(f"{key} must be one of {', '.join(map(str, self.allowed))}, not {given!r}")
        if isinstance(self.allowed, Range) and not self.allowed.low <= float(value) <= self.allowed.high:
            upper = f" and at most {self.allowed.high:g}" if self.allowed.high < math.inf else ""
            raise UsageError(f"{key} must be at least {self.allowed.low:g}{upper}, not {given}")
        return value


POSITIVE = Range(1)
NOT_NEGATIVE = Range(0)
FRACTION = Range(0, 0.95)
RATE = Range(1e-12, 1e38)

COMMON_PARAMS = {
    "epochs": Param(10, allowed=POSITIVE),
    "epoch_examples": Param(0, allowed=NOT_NEGATIVE),  # the most that an epoch draws; 0 is all
    "batch_size": Param(128, allowed=POSITIVE),
    "learning_rate": Param(1e-3, allowed=RATE, search=Range(1e-4, 1e-2, log=True)),
    "schedule": Param("constant", quick="cosine", allowed=("constant", "cosine")),
    "lead": Param("best", allowed=("best", "conventional"), in_features=True),
    "beats": Param("detected", allowed=("detected", "reference"), in_features=True),
    "flutter_is_af": Param(False),
    "strip_leeway": Param(0.0, allowed=FRACTION),  # the F1 that strips may give up for sensitivity
}


def resolve_params(table: Mapping[str, Param], preset: str, overrides: Mapping[str, Value]) -> dict[str, Any]:
    """The values of a preset with some of them overridden."""
    if preset not in PRESETS:
        raise UsageError(f"there is no preset {preset!r}; the presets are: {', '.join(PRESETS)}")
    if unknown := sorted(set(overrides) - set(table)):
        raise UsageError(f"there is no parameter {unknown[0]!r}; the parameters are: {', '.join(sorted(table))}")
    values = {key: param.choose(preset) for key, param in table.items()}
    return values | {key: table[key].parse(key, value) for key, value in overrides.items()}
