from pathlib import Path

import numpy as np
import pytest
import wfdb

from afml.ecg.annotations import encode_annotations, read_annotations
from afml.ecg.rhythm import Beats, Kind, Rhythm
from afml.errors import RecordingError


def test_wfdb_reads_what_we_write():
    marks = [(0.0, "N"), (2.0, "AFIB"), (2_500_000.0, "NOISE")]
    Path("r.af").write_bytes(encode_annotations(1000, marks, Beats(np.array([1.0, 40.0]), np.array(["N", "V"]))))
    theirs = wfdb.rdann("r", "af")
    assert theirs.fs == 1000
    assert theirs.sample.tolist() == [0, 1000, 2000, 40_000, 2_500_000_000]
    assert theirs.symbol == ["+", "N", "+", "V", "+"]
    assert theirs.aux_note == ["(N", "", "(AFIB", "", "(NOISE"]
    assert read_annotations(Path("r.af"), 1).rhythms == marks


def test_we_read_what_wfdb_writes():
    # The long steps put words into the file that look like the codes of a skip and of a note.
    samples = np.array([5, 100, 100 + 0xEC05, 100 + 0xEC05 + 0xFC02, 900_000])
    notes = ["(AFIB\0", "", "", "a note", "(N"]
    wfdb.wrann(
        "r", "atr", samples, ["+", "N", "A", "V", "+"], aux_note=notes, chan=np.arange(5), num=np.arange(5), fs=500
    )
    ours = read_annotations(Path("r.atr"), 250)
    assert ours.rhythms == [(0.01, "AFIB"), (1800, "N")]
    np.testing.assert_allclose(ours.beats.times_s, samples[1:4] / 500)
    assert ours.beats.symbols.tolist() == ["N", "A", "V"]


@pytest.mark.parametrize("record", ["203", "207", "231"])
def test_agrees_with_wfdb_on_mitdb(real_data, record):
    theirs = wfdb.rdann(str(real_data("mitdb") / record), "atr")
    ours = read_annotations(real_data("mitdb") / f"{record}.atr", 360)
    np.testing.assert_allclose(ours.beats.times_s * 360, theirs.sample[np.isin(theirs.symbol, list("NLRaVFJASEj/Qef"))])
    assert [name for _, name in ours.rhythms] == [note.strip("(\0") for note in theirs.aux_note if note.startswith("(")]


def test_a_truncated_file_is_refused():
    Path("r.atr").write_bytes(encode_annotations(250, [(0.0, "N"), (9.0, "AFIB")])[:-5])
    with pytest.raises(RecordingError, match="truncated"):
        read_annotations(Path("r.atr"), 250)


def test_rhythm_by_hand():
    rhythm = Rhythm((0, 10, 14, 20, 30), ("N", "AFIB", "AFIB", "AFL", "AFIB"))
    assert rhythm.kinds_at(np.array([0, 10, 25, 99])).tolist() == [Kind.SINUS, Kind.AF, Kind.FLUTTER, Kind.AF]
    assert rhythm.af_fraction(np.array([8.0, 18.0]), np.array([13.0, 23.0])).tolist() == [0.6, 0.4]
    assert rhythm.episodes(40).tolist() == [[10, 20], [30, 40]]
    assert rhythm.episodes(40, flutter_is_af=True).tolist() == [[10, 40]]


@pytest.mark.parametrize(
    ("symbol", "notes", "rhythms"),
    [
        ('"', ["(AFIB", "(see diary)", "(see diary", "(N)"], [(1, "AFIB")]),
        ("+", ["(AF", "(see diary)", "AFIB)", "AFIB)"], [(1, "AFIB"), (3, "N")]),
        ("+", ["( a-fib", "(NOISE", "NOISE)", "AF)"], [(1, "AFIB"), (2, "NOISE"), (3, "AFIB"), (4, "N")]),
        ("+", ["AFIB", "(AFL", "AFIB)", "(PAF"], [(1, "AFIB"), (2, "AFL"), (4, "PAF")]),
        ("N", ["N", "None", "(", "(AFIB"], [(4, "AFIB")]),
    ],
)
def test_rhythms_are_told_from_remarks(symbol, notes, rhythms):
    wfdb.wrann("r", "atr", np.arange(1, 5) * 100, [symbol] * 4, aux_note=notes)
    assert read_annotations(Path("r.atr"), 100).rhythms == rhythms
