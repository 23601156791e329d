"""Records of the PhysioNet/CinC Challenges of 2020 and 2021, whose headers give diagnoses as SNOMED CT codes."""

import re
from collections.abc import Collection
from pathlib import Path

from afml.datasets.labels import Label

_AF = {
    "164889003",  # atrial fibrillation
    "195080001",  # atrial fibrillation and flutter
    "282825002",  # paroxysmal
    "314208002",  # rapid
    "426749004",  # chronic
}
_FLUTTER = {"164890007"}
_OTHER_RHYTHMS = {
    "10370003",  # paced
    "251268003",  # atrial pacing
    "251266004",  # ventricular pacing
    "426761007",  # supraventricular tachycardia
    "713422000",  # atrial tachycardia
    "233896004",  # AV nodal re-entrant tachycardia
    "233897008",  # AV re-entrant tachycardia
    "195101003",  # wandering atrial pacemaker
    "195042002",  # second-degree AV block
    "54016002",  # Mobitz I
    "28189009",  # Mobitz II
    "27885002",  # complete heart block
}
_ECTOPY = {
    "284470004",  # premature atrial contraction
    "63593006",  # supraventricular premature beats
    "251173003",  # atrial bigeminy
    "251164006",  # junctional premature beat
    "427172004",  # premature ventricular contractions
    "17338001",  # ventricular premature beats
    "164884008",  # ventricular ectopics
    "11157007",  # ventricular bigeminy
    "251180001",  # ventricular trigeminy
}
_SINUS = {
    "426783006",  # sinus rhythm
    "426177001",  # sinus bradycardia
    "427084000",  # sinus tachycardia
    "427393009",  # sinus arrhythmia
}
# A record takes the first of these rhythms for which it has a code.
_RHYTHMS = {"AFIB": _AF, "AFL": _FLUTTER, "OTHER": _OTHER_RHYTHMS, "ECTOPY": _ECTOPY, "N": _SINUS}
_COMMENT = re.compile(r"^\s*#\s*(dx|age|sex)\s*:(.*)$", re.IGNORECASE | re.MULTILINE)
_SNOMED_CODE = re.compile(r"\b\d{6,18}\b")
_SEXES = {"f": "female", "female": "female", "m": "male", "male": "male"}
_OLDEST_YEARS = 120  # PTB-XL writes 300 for anyone over 89


def read_diagnosis(header: Path) -> Label:
    """The rhythm, age and sex in a header's comments. Without a `#Dx` code, the rhythm is None."""
    text = header.read_text(encoding="latin-1").replace("\0", "")
    comments = {name.lower(): value.strip() for name, value in _COMMENT.findall(text)}
    codes = set(_SNOMED_CODE.findall(comments.get("dx", "")))
    return Label(
        rhythm=_name_rhythm(codes) if codes else None,
        age=parse_age(comments.get("age", "")),
        sex=_SEXES.get(comments.get("sex", "").lower()),
    )


def parse_age(text: str) -> float | None:
    """An age in years, or None for what stands in for an unknown one."""
    try:
        years = float(text)
    except ValueError:
        return None
    return years if 0 < years <= _OLDEST_YEARS else None


def _name_rhythm(codes: Collection[str]) -> str:
    return next((name for name, family in _RHYTHMS.items() if not family.isdisjoint(codes)), "OTHER")
