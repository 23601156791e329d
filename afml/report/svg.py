"""Arrays as the paths and spans of SVG charts."""

import numpy as np

from afml.ecg.arrays import Bools, Floats, find_runs

Span = tuple[float, float]


def draw_line(x: Floats, y: Floats) -> str:
    """A path that lifts the pen where `y` is NaN. A point on its own shows as a dot."""
    parts = []
    for start, stop in zip(*find_runs(np.isfinite(y)), strict=True):
        points = zip(x[start:stop].tolist(), y[start:stop].tolist(), strict=True)
        parts.append("M" + " ".join(f"{across:.1f},{down:.1f}" for across, down in points) + "h0")
    return "".join(parts)


def draw_samples(y: Floats, step: int) -> str:
    """A path through values that lie `step` apart, in whole steps from one to the next, which are quick to write."""
    parts = []
    for start, stop in zip(*find_runs(np.isfinite(y)), strict=True):
        heights = np.round(y[start:stop]).astype(int)
        rises = map(str, np.diff(heights).tolist())
        parts.append(f" {step} ".join([f"M{start * step} {heights[0]}l0 0", *rises]))
    return "".join(parts)


def draw_dots(x: Floats, y: Floats) -> str:
    """A path that shows as dots when its line has round caps. Dots that would cover each other are drawn once."""
    dots = np.unique(np.round(np.column_stack([x, y])).astype(int), axis=0)
    return "".join(f"M{across} {down}h0" for across, down in dots.tolist())


def find_spans(mask: Bools, width: float) -> list[Span]:
    """The left edge and width of each true run, on a scale where the whole mask is `width` wide."""
    unit = width / len(mask)
    starts, stops = find_runs(mask)
    runs = zip(starts.tolist(), stops.tolist(), strict=True)
    return [(round(start * unit, 1), round((stop - start) * unit, 1)) for start, stop in runs]


def thin(values: Floats | Bools, most: int, known: Bools | None = None) -> Floats:
    """At most `most` values: the means of equal parts, each over its `known` values, or NaN if it has none."""
    parts = min(len(values), most)
    edges = np.arange(parts) * len(values) // parts
    if known is None:
        return np.add.reduceat(values, edges, dtype=float) / np.diff(edges, append=len(values))
    counts = np.add.reduceat(known, edges, dtype=np.int32)
    return np.add.reduceat(np.where(known, values, 0), edges) / np.where(counts, counts, np.nan)
