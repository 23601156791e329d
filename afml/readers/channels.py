"""Telling ECG channels from the others by name and unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from afml.errors import RecordingError

_ECG_WORD = re.compile(r"ecg|ekg|экг|心电|心電|심전도|electrocardio|elektrokardio")
_LEAD_NAME = re.compile(r"i{1,3}|av[rlf]|v[1-9]?r?|ml(i{1,3}|\d)|mcl\d?|c[cms]\d+|d(i{1,3}|[1-3])|lead\d*|ableitung")
_OTHER_SIGNAL = re.compile(
    r"ppg|pleth|resp|breath|atm(ung|en)|thora|abdo|flow|nasal|snor|sp02|s[pa]o2|co2|eeg|eog|emg|accel|gyro|temp|pressure"
    r"|puls|heart ?rate|frequen|marker|annotation|event|status|position|impedance|quality|battery|\br[- ]r\b"
)
_OTHER_WORD = re.compile(
    r"abp|art|bp|cvp|pap|icp|hr|hrv|bpm|rri?|ibi|edr|eda|gsr|bvp|acc|ir|red|green|chin|leg|[lr]oc|effort|label|(fp|[fcpot])[1-8z]"
)
_MILLIVOLTS = {
    "v": 1e3, "volt": 1e3, "volts": 1e3, "mv": 1.0, "millivolt": 1.0, "millivolts": 1.0, "мв": 1.0, "uv": 1e-3,
    "μv": 1e-3, "microvolt": 1e-3, "microvolts": 1e-3, "мкв": 1e-3, "nv": 1e-6,
}  # fmt: skip
_OTHER_UNITS = {"mmhg", "cmh2o", "%", "bpm", "1/min", "l/min", "l/s", "degc", "°c", "ohm", "g", "mg", "ms", "s", "hz"}


@dataclass(frozen=True)
class Channel:
    """A channel as its file describes it."""

    name: str
    unit: str = ""

    @property
    def millivolts(self) -> float | None:
        """The millivolts in one of this channel's units, or None if that is not a voltage."""
        return _MILLIVOLTS.get(self.unit.replace(" ", "").casefold())

    @property
    def is_other(self) -> bool:
        """Whether name or unit shows that this is not an ECG."""
        name = self.name.casefold()
        if self.unit.strip().casefold() in _OTHER_UNITS:
            return True
        if _ECG_WORD.search(name):  # "ECG thorax" is a lead; "ECG HR" and "ECG-derived respiration" are not
            return bool(re.search(r"resp|rate|quality|status|(?<![a-z])(hr|rri?|edr)(?![a-z])", name))
        return bool(_OTHER_SIGNAL.search(name)) or any(map(_OTHER_WORD.fullmatch, self._words))

    @property
    def is_ecg(self) -> bool:
        """Whether the name shows that this is an ECG lead."""
        named = _ECG_WORD.search(self.name.casefold()) or any(map(_LEAD_NAME.fullmatch, self._words))
        return bool(named) and not self.is_other

    @property
    def _words(self) -> list[str]:
        return re.findall(r"[^\W_]+", self.name.casefold())


def pick_channels(channels: Sequence[Channel], lead: str | None) -> list[int]:
    """The indices of the channel called `lead` or, without one, of the channels that may be ECG."""
    if not channels:
        raise RecordingError("the file has no signals")
    names = ", ".join(channel.name for channel in channels)
    if lead is not None:
        wanted = lead.strip().casefold()
        exact = [i for i, channel in enumerate(channels) if channel.name.casefold() == wanted]
        word = re.compile(rf"(?<![^\W_]){re.escape(wanted)}(?![^\W_])")
        if found := exact or [i for i, channel in enumerate(channels) if word.search(channel.name.casefold())]:
            return found
        raise RecordingError(f"there is no lead {lead!r}; the channels are: {names}")
    possible = [i for i, channel in enumerate(channels) if not channel.is_other]
    named = [i for i in possible if channels[i].is_ecg]
    if found := named or [i for i in possible if channels[i].millivolts] or possible:
        return found
    raise RecordingError(f"there is no ECG channel among: {names}; name one with --lead if it is ECG")
