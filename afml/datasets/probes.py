"""Finding where a few beat intervals of one recording recur in another, in about linear time.

Each recording gives a few short runs of intervals, its probes, to a k-d tree. Every run of every recording then looks
up its nearest probes, and each probe keeps the few places that fit it best.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from afml.ecg.arrays import Bools, Floats, Ints

_RUN = 6  # intervals in a probe; a 10 s strip has that many from 45 beats a minute
_CONTEXT = 6  # intervals on either side of a run, by which places are ranked
_REGION = 24  # runs from which one probe is chosen
_PROBES = (3, 12)  # the least and most for a recording
_IRREGULARITY_RANK = 0.75  # irregular runs are rare ones, but the most irregular are the beat detector's errors
_REACH_S = 0.03  # the greatest distance between a run and a probe that it may be a copy of
_INTERVAL_TOLERANCE_S = 0.012
_WORST_MISFIT = 2.0  # in tolerances, so that one missed beat does not outweigh everything
_NEIGHBOURS = 8
_PLACES = 2  # kept for each probe
_RUNS_AT_ONCE = 8192


class Place(NamedTuple):
    """The beat `guest_beat` of one recording may be the beat `host_beat` of another."""

    guest: int
    guest_beat: int
    host: int
    host_beat: int
    fit: float


def find_places(load_beats: Callable[[int], Floats], patients: Ints, distinct: Bools) -> list[Place]:
    """Where each recording may recur in one of another patient. Those marked `distinct` are not held to each other."""
    from scipy.spatial import KDTree

    guests, guest_beats, contexts = _collect_probes(load_beats, len(patients))
    if distinct[guests].all():
        return []
    runs = contexts[:, _CONTEXT:-_CONTEXT]
    wanted = {False: np.arange(len(guests)), True: np.flatnonzero(~distinct[guests])}
    trees = {is_distinct: KDTree(runs[probes]) for is_distinct, probes in wanted.items()}

    fits = np.zeros((len(guests), _PLACES))
    hosts = np.zeros((len(guests), _PLACES), int)
    host_beats = np.zeros((len(guests), _PLACES), int)
    for host, is_distinct in enumerate(distinct.tolist()):
        host_contexts = _cut_contexts(load_beats(host))
        for start in range(0, len(host_contexts), _RUNS_AT_ONCE):
            host_runs = host_contexts[start : start + _RUNS_AT_ONCE, _CONTEXT:-_CONTEXT]
            distances, found = trees[is_distinct].query(host_runs, _NEIGHBOURS, distance_upper_bound=_REACH_S)
            near = np.isfinite(distances)
            beats = start + np.nonzero(near)[0]
            probes = wanted[is_distinct][found[near]]
            foreign = patients[guests[probes]] != patients[host]
            beats, probes = beats[foreign], probes[foreign]
            fit = _measure_fit(contexts[probes], host_contexts[beats])

            best = _pick_best(probes, fit)
            worst = fits[probes[best]].argmin(axis=1)
            better = fit[best] > fits[probes[best], worst]
            replaced = probes[best][better], worst[better]
            fits[replaced] = fit[best][better]
            hosts[replaced] = host
            host_beats[replaced] = beats[best][better]

    kept = np.nonzero(fits)
    columns = (guests[kept[0]], guest_beats[kept[0]], hosts[kept], host_beats[kept], fits[kept])
    return [Place(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]


def _collect_probes(load_beats: Callable[[int], Floats], count: int) -> tuple[Ints, Ints, Floats]:
    """Each probe's recording, first beat and context."""
    guests: list[int] = []
    beats: list[int] = []
    contexts = []
    for guest in range(count):
        candidates = _cut_contexts(load_beats(guest))
        chosen = list(_choose_probes(candidates[:, _CONTEXT:-_CONTEXT]))
        guests += [guest] * len(chosen)
        beats += chosen
        contexts.append(candidates[chosen])
    return np.array(guests, int), np.array(beats, int), np.concatenate(contexts)


def _cut_contexts(beats_s: Floats) -> Floats:
    """A row for each run: its intervals between those before and after it, which are NaN past the ends."""
    width = _RUN + 2 * _CONTEXT
    if len(beats_s) <= _RUN:
        return np.empty((0, width), np.float32)
    padding = np.full(_CONTEXT, np.nan)
    return sliding_window_view(np.concatenate([padding, np.diff(beats_s), padding], dtype=np.float32), width)


def _choose_probes(runs: Floats) -> Sequence[int]:
    """Fairly irregular runs, from regions that are spread over the recording and reach both of its ends."""
    if not len(runs):
        return []
    count = int(np.clip(len(runs) // _REGION, *_PROBES))
    size = int(np.clip(len(runs) // count, 1, _REGION))
    chosen = set()
    for start in np.linspace(0, len(runs) - size, count).astype(int):
        irregularity = np.abs(np.diff(runs[start : start + size])).sum(axis=1)
        chosen.add(int(start + np.argsort(irregularity)[int(_IRREGULARITY_RANK * size)]))
    return sorted(chosen)


def _measure_fit(ours: Floats, theirs: Floats) -> Floats:
    """For each pair of rows, the number of intervals that agree, less those that do not."""
    misfit = np.minimum(np.abs(ours - theirs) / _INTERVAL_TOLERANCE_S, _WORST_MISFIT)
    return np.asarray(np.nansum(1 - misfit, axis=1))


def _pick_best(probes: Ints, fit: Floats) -> Ints:
    """The index of the best fit of each probe."""
    order = np.argsort(-fit)
    return order[np.unique(probes[order], return_index=True)[1]]
