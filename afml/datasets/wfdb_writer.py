"""Writing WFDB records, for the simulator and for excerpts."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from afml.ecg.arrays import Floats


def write_record(stem: Path, signals_mv: Mapping[str, Floats], fs: float, comment: str, gain: float = 1000) -> None:
    """Write `stem.hea` and `stem.dat` in format 16. Leads are keyed by name; NaN becomes a missing sample."""
    scaled = np.stack(list(signals_mv.values()), axis=1) * gain
    digital = np.where(np.isnan(scaled), -32768, np.clip(np.round(scaled), -32767, 32767)).astype("<i2")
    lines = [f"{stem.name} {len(signals_mv)} {fs:.10g} {len(digital)}"]
    for lead, samples in zip(signals_mv, digital.T, strict=True):
        lines.append(f"{stem.name}.dat 16 {gain:g}/mV 16 0 {samples[0]} {samples.sum(dtype=np.int16)} 0 {lead}")
    digital.tofile(f"{stem}.dat")
    Path(f"{stem}.hea").write_text("\n".join([*lines, f"# {comment}", ""]), encoding="utf-8")
