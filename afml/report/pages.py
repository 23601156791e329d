"""The HTML report: an index of the cohort, and a page for each recording with the ECG to check the call against."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

import numpy as np

from afml.ecg.arrays import Bools, Floats, find_runs, running_mean
from afml.ecg.filters import fill_missing, resample
from afml.ecg.recording import Recording
from afml.ecg.result import Result, format_clock
from afml.report.html import render

_STRIP_S, _MM_PER_S, _STRIP_HEIGHT_MM, _DRAWN_FS = 10, 25, 30, 250
_GAINS_MM_PER_MV = (10, 5, 2.5)
_MOST_ONSETS, _MOST_DOUBTS = 10, 4
_CHART_WIDTH, _CHART_HEIGHT = 1000, 100
_RATES = (20, 220)
_TICKS_S = (2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10800, 21600, 43200, 86400, 172800, 345600)


@dataclass(frozen=True)
class Strip:
    """Ten seconds of ECG as an SVG path in millimetres, with the spans in them that are episodes or unusable."""

    title: str
    scale: str
    path: str
    af: list[tuple[float, float]]
    unusable: list[tuple[float, float]]


def render_index(rows: Sequence[Mapping[str, Any]], counts: Mapping[str, int], model: str) -> str:
    """The cohort, highest AF burden first, then the unreadable recordings and the errors."""
    ordered = sorted(
        rows,
        key=lambda row: (
            row["status"] != "ok",
            row.get("af_burden") is None,
            -(row.get("af_burden") or 0),
            -(row.get("af_probability") or 0),
        ),
    )
    return render(
        "index.html",
        rows=[{**row, "link": f"records/{quote(row['record'], safe='')}.html"} for row in ordered],
        counts=counts,
        model=model,
    )


def render_recording(name: str, result: Result, recording: Recording, threshold: float) -> str:
    """One recording's page."""
    timeline, in_episode = result.timeline, result.in_episode()
    sections = {
        heading: [_draw_strip(recording, result, in_episode, start_s, title) for start_s, title in starts]
        for heading, starts in _choose_strips(result, threshold).items()
        if starts
    }
    step_s = next(step for step in (*_TICKS_S, len(timeline)) if len(timeline) / step <= 9)
    chart = {
        "probability": _trace(_thin(np.where(timeline.usable, timeline.p_af, np.nan)), 0, 1),
        "heart_rate": _trace(_thin(result.heart_rate), *_RATES),
        "threshold_y": _CHART_HEIGHT * (1 - threshold),
        "af": _find_spans(_thin(in_episode.astype(float)) > 0, _CHART_WIDTH),
        "unusable": _find_spans(_thin(timeline.usable.astype(float)) < 0.5, _CHART_WIDTH),
        "ticks": [(_CHART_WIDTH * at / len(timeline), at) for at in range(0, len(timeline) + 1, step_s)],
    }
    return render("recording.html", name=name, result=result, chart=chart, sections=sections, threshold=threshold)


def _choose_strips(result: Result, threshold: float) -> dict[str, list[tuple[float, str]]]:
    timeline = result.timeline
    if timeline.is_strip:
        return {"The whole recording": [(start, "") for start in range(0, len(timeline), _STRIP_S)]}

    def around(second: float) -> float:
        return float(np.clip(second - _STRIP_S // 2, 0, len(timeline) - _STRIP_S))

    longest = sorted(enumerate(result.episodes, 1), key=lambda item: item[1].onset_s - item[1].offset_s)[:_MOST_ONSETS]
    onsets = [
        (around(episode.onset_s), f"episode {number} begins at {format_clock(episode.onset_s)}")
        for number, episode in sorted(longest)
    ]
    certainty = running_mean(np.where(timeline.usable, np.abs(timeline.p_af - threshold), 2), _STRIP_S // 2)
    for start_s, _ in onsets:  # shown already
        certainty[max(0, int(start_s) - _STRIP_S // 2) : int(start_s) + 3 * _STRIP_S // 2] = np.inf
    doubts: list[tuple[float, str]] = []
    while len(doubts) < _MOST_DOUBTS and np.isfinite(certainty.min()):
        second = int(certainty.argmin())
        doubts.append(
            (around(second), f"AF probability {timeline.p_af[second]:.2f}" if timeline.usable[second] else "unusable")
        )
        certainty[max(0, second - 30) : second + 30] = np.inf
    heading = "Onsets" if len(onsets) == len(result.episodes) else f"Onsets of the {len(onsets)} longest episodes"
    return {heading: onsets, "Least certain stretches": sorted(doubts)}


def _draw_strip(recording: Recording, result: Result, in_episode: Bools, start_s: float, title: str) -> Strip:
    signal, missing = fill_missing(recording.read(start_s, start_s + _STRIP_S))
    fs = min(recording.fs, _DRAWN_FS)
    signal = resample(signal, recording.fs, fs) if len(signal) > 8 else np.zeros(1, np.float32)
    signal = signal - running_mean(running_mean(signal, round(fs)), round(fs))
    low, high = np.percentile(signal, (0.2, 99.8))
    gain = next((gain for gain in _GAINS_MM_PER_MV if 1.5 <= gain * (high - low) <= _STRIP_HEIGHT_MM), None)
    scale = f"{_MM_PER_S} mm/s, {gain:g} mm/mV" if gain else f"{_MM_PER_S} mm/s, height scaled to fit"
    y_mm = np.clip(
        _STRIP_HEIGHT_MM / 2 - (gain or 18 / max(high - low, 1e-12)) * (signal - (low + high) / 2), 0, _STRIP_HEIGHT_MM
    )
    if missing is not None:
        y_mm[missing[np.minimum((np.arange(len(y_mm)) * recording.fs / fs).astype(int), len(missing) - 1)]] = np.nan
    seconds = slice(int(start_s), int(start_s) + _STRIP_S)
    af, unusable = (
        _find_spans(mask[seconds], _MM_PER_S * len(mask[seconds])) for mask in (in_episode, ~result.timeline.usable)
    )
    return Strip(
        ", ".join(filter(None, (f"From {format_clock(start_s)}", title))),
        scale,
        _path(np.arange(len(y_mm)) * _MM_PER_S / fs, y_mm),
        af,
        unusable,
    )


def _thin(values: Floats) -> Floats:
    """At most one value for each unit of the chart's width: the mean of those that are known."""
    bins = np.arange(len(values)) * min(len(values), _CHART_WIDTH) // len(values)
    known = np.isfinite(values)
    counts = np.bincount(bins, known)
    return np.bincount(bins, np.where(known, values, 0)) / np.where(counts, counts, np.nan)


def _trace(values: Floats, low: float, high: float) -> str:
    x = (np.arange(len(values)) + 0.5) * _CHART_WIDTH / len(values)
    return _path(x, _CHART_HEIGHT * (1 - np.clip((values - low) / (high - low), 0, 1)))


def _path(x: Floats, y: Floats) -> str:
    """An SVG path that lifts the pen where `y` is NaN."""
    runs = zip(*find_runs(np.isfinite(y)), strict=True)
    return "".join(
        "M" + " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x[i:j].tolist(), y[i:j].tolist(), strict=True)) + "h0"
        for i, j in runs
    )


def _find_spans(mask: Bools, width: float) -> list[tuple[float, float]]:
    """The left edge and width of each true run, on a scale where the whole mask is `width` wide."""
    unit = width / len(mask)
    return [
        (round(start * unit, 1), round((stop - start) * unit, 1))
        for start, stop in zip(*(ends.tolist() for ends in find_runs(mask)), strict=True)
    ]
