"""Recordings that share a stretch of one heart's beats: an excerpt, a resampled copy, another lead."""

import io
import json
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from afml.datasets.catalogue import DEMO
from afml.datasets.probes import Place, find_places
from afml.datasets.record import Record
from afml.ecg.arrays import Floats, cut_around, find_nearest, unit_rows
from afml.ecg.blocks import find_beats
from afml.ecg.filters import clean_ecg, fill_missing, resample
from afml.errors import RecordingError
from afml.files import cache_home, hash_values, write_atomically
from afml.progress import track

_VERSION = 1  # of the cached beats and verdicts; raise it when the search changes
_LONG_RECORDS_HELD = 16  # in memory at a time; the beats of strips are all held
_COMPARED_BEATS = 150  # on either side of a place
_BEAT_TOLERANCE_S = 0.02
_LEAST_SHARED = 0.75  # of the beats in the common time
_LEAST_BEATS = 7
# Regular rhythms keep step by chance. What proves a copy is intervals that agree though they are unlike any of the
# few before them, which rules out bigeminy and the like too.
_PATTERN_INTERVALS = 4
_LEAST_SURPRISES = 10
_SURPRISE_FLOOR_S = 0.004
_SURPRISE_ERRORS = 4
# Failing that, the waves must agree, and so must what changes in them from one beat to the next.
_WAVE_FS = 500
_WAVE_S = 20
_WAVE_SHIFT = 12  # samples either way
_WAVE_REACH = 150  # samples on either side of a beat
_LEAST_WAVE_CORRELATION = 0.95
_LEAST_CHANGE_CORRELATION = 0.85
_WAVE_TRIES = 2  # for each recording


class _Alignment(NamedTuple):
    """The guest's beats that the host also has, `offset_s` later, and how many of their intervals are surprising."""

    shared_s: Floats
    offset_s: float
    surprises: int


def find_overlaps(records: Sequence[Record]) -> list[tuple[Record, Record]]:
    """Pairs of records that are of different patients by name, but of one by their beats.

    Public records are not held to each other: the catalogue knows their patients.
    """
    records = sorted((record for record in records if record.noise_stretch is None), key=lambda record: record.id)
    distinct = [bool(record.public_patient) or record.database == DEMO for record in records]
    if all(distinct):
        return []
    question = hash_values([(r.digest, r.calibration, r.patient) for r in records], distinct)
    path = _locate_cache("overlaps", f"{question}.json")
    try:
        pairs = json.loads(path.read_bytes())
    except (OSError, ValueError):
        pairs = _search(records, distinct)
        with suppress(OSError):
            write_atomically(path, json.dumps(pairs))
    return [(records[first], records[second]) for first, second in pairs]


def _search(records: Sequence[Record], distinct: list[bool]) -> list[tuple[int, int]]:
    held: dict[int, Floats] = {}

    @lru_cache(maxsize=_LONG_RECORDS_HELD)
    def load_file(index: int) -> Floats:
        return _load_beats(records[index])

    def load(index: int) -> Floats:
        beats_s = held[index] if index in held else load_file(index)
        if len(beats_s) <= _COMPARED_BEATS:
            held[index] = beats_s
        return beats_s

    for index in track(range(len(records)), "Looking for copies", len(records)):
        load(index)
    patients = np.unique([record.patient for record in records], return_inverse=True)[1]
    places = find_places(load, patients, np.array(distinct))

    pairs: set[tuple[int, int]] = set()
    wave_tries: Counter[int] = Counter()
    tried = set()
    for place in sorted(places, key=lambda place: (place.guest, -place.fit)):
        pair = (min(place.guest, place.host), max(place.guest, place.host))
        alignment = None if pair in pairs else _align(load(place.guest), load(place.host), place)
        if alignment is None:
            continue
        if alignment.surprises >= _LEAST_SURPRISES:
            pairs.add(pair)
        elif wave_tries[place.guest] < _WAVE_TRIES and (pair, round(abs(alignment.offset_s), 1)) not in tried:
            tried.add((pair, round(abs(alignment.offset_s), 1)))
            wave_tries[place.guest] += 1
            if _share_waves(records[place.guest], records[place.host], alignment):
                pairs.add(pair)
    return sorted(pairs)


def _locate_cache(kind: str, name: str) -> Path:
    return cache_home() / f"identity-{_VERSION}" / kind / name


def _load_beats(record: Record) -> Floats:
    """The times of a record's beats; none if it cannot be read, which training reports in its turn."""
    path = _locate_cache("beats", f"{hash_values(record.digest, record.calibration)[:32]}.npy")
    with suppress(OSError, ValueError, EOFError):
        return np.asarray(np.load(path))
    try:
        recording = record.open()
        beats_s = recording.beats.times_s if recording.beats else find_beats(recording)
    except RecordingError:
        return np.empty(0)
    content = io.BytesIO()
    np.save(content, beats_s)
    with suppress(OSError):
        write_atomically(path, content.getvalue())
    return beats_s


def _align(guest_s: Floats, host_s: Floats, place: Place) -> _Alignment | None:
    """Lay the beats around a place over each other; None unless most of them coincide."""
    offset_s = float(host_s[place.host_beat] - guest_s[place.guest_beat])
    ours = guest_s[max(0, place.guest_beat - _COMPARED_BEATS) : place.guest_beat + _COMPARED_BEATS]
    ours = ours[(ours + offset_s > host_s[0] - _BEAT_TOLERANCE_S) & (ours + offset_s < host_s[-1] + _BEAT_TOLERANCE_S)]
    first, last = np.searchsorted(host_s, ours[[0, -1]] + offset_s)
    host_s = host_s[max(0, first - 1) : last + 1]
    nearest = find_nearest(host_s, ours + offset_s)
    errors_s = host_s[nearest] - ours - offset_s
    bias_s = float(np.median(errors_s))
    shared = np.abs(errors_s - bias_s) < _BEAT_TOLERANCE_S
    n_beats = max(len(ours), nearest[-1] - nearest[0] + 1)
    if shared.sum() < max(_LEAST_BEATS, _LEAST_SHARED * n_beats):
        return None

    agreeing = shared[1:] & shared[:-1]
    interval_error_s = np.abs(np.diff(errors_s))[agreeing].mean()
    recent = sliding_window_view(np.diff(ours), _PATTERN_INTERVALS + 1)
    surprise_s = np.abs(recent[:, :-1] - recent[:, -1:]).min(axis=1)
    surprising = surprise_s > _SURPRISE_FLOOR_S + _SURPRISE_ERRORS * interval_error_s
    return _Alignment(ours[shared], offset_s + bias_s, int((surprising & agreeing[_PATTERN_INTERVALS:]).sum()))


def _share_waves(guest: Record, host: Record, alignment: _Alignment) -> bool:
    """Whether some lead of one is a lead of the other, at any gain and either way up."""
    if not (guest.has_signal and host.has_signal):
        return False
    beats_s = alignment.shared_s[alignment.shared_s < alignment.shared_s[0] + _WAVE_S]
    ours = _read_waves(guest, beats_s[0], beats_s[-1])
    theirs = _read_waves(host, beats_s[0] + alignment.offset_s, beats_s[-1] + alignment.offset_s)
    length = min(ours.shape[1], theirs.shape[1]) - 2 * _WAVE_SHIFT
    centres = np.round((beats_s[1:-1] - beats_s[0]) * _WAVE_FS).astype(int) - _WAVE_SHIFT
    if len(centres) < 2 or centres[-1] >= length:
        return False

    ours = unit_rows(ours[:, _WAVE_SHIFT : _WAVE_SHIFT + length])
    shifted = [unit_rows(theirs[:, shift : shift + length]) for shift in range(2 * _WAVE_SHIFT + 1)]
    correlations = np.abs([ours @ waves.T for waves in shifted])
    shift, our_lead, their_lead = np.unravel_index(correlations.argmax(), correlations.shape)
    if not correlations.max() >= _LEAST_WAVE_CORRELATION:
        return False
    pair = (ours[our_lead], shifted[shift][their_lead])
    changes = [np.diff(cut_around(wave, centres, _WAVE_REACH, _WAVE_REACH), axis=0).ravel() for wave in pair]
    our_changes, their_changes = unit_rows(np.array(changes))
    return bool(abs(our_changes @ their_changes) >= _LEAST_CHANGE_CORRELATION)


def _read_waves(record: Record, start_s: float, stop_s: float) -> Floats:
    """A row for each lead, filtered, at `_WAVE_FS`."""
    waves = []
    for lead in record.open_leads():
        samples, _ = fill_missing(lead.read(start_s, stop_s))
        waves.append(clean_ecg(resample(samples, lead.fs, _WAVE_FS), _WAVE_FS))
    length = min(map(len, waves))
    return np.array([wave[:length] for wave in waves])
