"""WFDB annotation files.

`wfdb.rdann` takes about a minute for the nine million beats of the Long-Term AF Database, and importing `wfdb` takes
longer than scoring a strip, so this small format is read and written here. The tests hold both against `wfdb`.
"""

import re
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from afml.ecg.rhythm import Beats, is_known
from afml.errors import RecordingError

_NOTE, _RHYTHM, _SKIP, _AUX = 22, 28, 59, 63
_BEAT_CODES = {**dict(enumerate("NLRaVFJASEj/Q", 1)), 25: "B", 30: "?", 34: "e", 35: "n", 38: "f", 41: "r"}
_SYMBOLS = np.array([_BEAT_CODES.get(code, "") for code in range(64)])
_CODES = {symbol: code for code, symbol in _BEAT_CODES.items()}
_RESOLUTION = re.compile(r"## time resolution: ([\d.]+)")
_SPELLINGS = {
    "AFIB": ("AF", "ATRIALFIBRILLATION"),
    "AFL": ("AFLT", "AFLUT", "AFLUTTER", "FLUTTER", "ATRIALFLUTTER"),
    "N": ("SR", "SINUS", "SINUSRHYTHM", "NORMAL"),
}
_BY_SPELLING = {spelling: name for name, spellings in _SPELLINGS.items() for spelling in spellings}


@dataclass(frozen=True)
class Annotations:
    """The beats of an annotation file, and its rhythm changes as (time in seconds, name without the bracket)."""

    beats: Beats
    rhythms: list[tuple[float, str]]


class _Note(NamedTuple):
    time_s: float
    text: str
    marks_change: bool  # it belongs to a `+`, the annotation of a rhythm change


def read_annotations(path: Path, fs: float) -> Annotations:
    """Read an annotation file; `fs` applies unless the file states its own time resolution."""
    content = path.read_bytes()
    words = np.frombuffer(content, "<u2", len(content) // 2)
    if len(content) % 2 or not len(words) or words[-1] != 0:
        raise RecordingError(f"{path.name} is truncated or is not a WFDB annotation file")
    codes = words >> 10
    steps = (words & 1023).astype(np.int64)
    is_event = codes < _SKIP
    steps[~is_event] = 0
    notes: list[tuple[int, str]] = []
    resume = 0
    for at in np.flatnonzero((codes == _SKIP) | (codes == _AUX)).tolist():
        if at < resume:  # part of a payload, which only looks like a code
            continue
        length = int(words[at]) & 1023
        resume = at + 1 + (2 if codes[at] == _SKIP else (length + 1) // 2)
        if resume >= len(words):
            raise RecordingError(f"{path.name} is truncated or is not a WFDB annotation file")
        is_event[at + 1 : resume] = False
        steps[at + 1 : resume] = 0
        if codes[at] == _SKIP:
            high, low = struct.unpack_from("<hH", content, 2 * at + 2)
            steps[at] = (high << 16) + low
        else:
            notes.append((at, content[2 * at + 2 : 2 * at + 2 + length].decode("latin-1").split("\0")[0].strip()))

    if notes and (stated := _RESOLUTION.match(notes[0][1])):
        fs = float(stated[1]) or fs
    times_s = np.cumsum(steps) / fs
    is_beat = is_event & (_SYMBOLS[codes] != "")
    beats_s, first = np.unique(times_s[is_beat], return_index=True)
    beats = Beats(beats_s, _SYMBOLS[codes[is_beat]][first])

    latest_event = np.maximum.accumulate(np.where(is_event, np.arange(len(words)), 0))
    timed = [_Note(float(times_s[at]), text, codes[latest_event[at]] == _RHYTHM) for at, text in notes]
    return Annotations(beats, _find_rhythms(sorted(timed, key=lambda note: note.time_s)))


def _find_rhythms(notes: Iterable[_Note]) -> list[tuple[float, str]]:
    """`(AFIB` begins a rhythm and `AFIB)` ends it. After AF comes sinus rhythm; after another, what it interrupted."""
    rhythms: list[tuple[float, str]] = []
    current = interrupted = "N"
    for note in notes:
        name = _name_rhythm(note.text)
        is_end = note.text.endswith(")") and not note.text.startswith("(")
        if is_end and name == current:
            current = "N" if name == "AFIB" else interrupted
            interrupted = "N"
            rhythms.append((note.time_s, current))
        elif is_end and name == interrupted:
            interrupted = "N"
        elif not is_end and _begins_rhythm(note, name):
            if name != current:
                interrupted = current
            current = name
            rhythms.append((note.time_s, current))
    return rhythms


def _begins_rhythm(note: _Note, name: str) -> bool:
    """Whether a note names a rhythm, and is no remark such as `(see diary)`."""
    is_open = note.text.startswith("(") and ")" not in note.text
    if is_known(name):
        return is_open or note.marks_change
    is_one_word = len(name.split()) == 1
    return is_open and bool(name) and (note.marks_change or is_one_word)


def _name_rhythm(text: str) -> str:
    name = text.strip("() ").upper()
    plain = re.sub(r"[\s_-]", "", name)
    plain = _BY_SPELLING.get(plain, plain)
    return plain if is_known(plain) else name


def encode_annotations(fs: float, rhythms: Iterable[tuple[float, str]], beats: Beats | None = None) -> bytes:
    """The bytes of an annotation file that states its time resolution."""
    events = [(round(time_s * fs), _RHYTHM, f"({name}") for time_s, name in rhythms]
    if beats is not None:
        events += [(round(t * fs), _CODES[symbol], "") for t, symbol in zip(beats.times_s, beats.symbols, strict=True)]
    events.sort(key=lambda event: event[0])
    content = bytearray()
    now = 0
    for sample, code, note in [(0, _NOTE, f"## time resolution: {fs:.12g}"), *events]:
        while sample - now > 1023:
            skip = min(sample - now, 2**31 - 1)
            content += struct.pack("<3H", _SKIP << 10, skip >> 16, skip & 0xFFFF)
            now += skip
        content += struct.pack("<H", code << 10 | sample - now)
        now = sample
        if note:
            content += struct.pack("<H", _AUX << 10 | len(note)) + note.encode() + b"\0" * (len(note) % 2)
    return bytes(content) + b"\0\0"
