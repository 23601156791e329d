"""One contract over all readers, then what is particular to the binary formats."""

import struct
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import wfdb
from hypothesis import given, settings
from hypothesis import strategies as st

import afml
from afml.errors import RecordingError
from afml.readers.channels import Channel, pick_channels
from afml.readers.discovery import find_recordings
from tests.support import ecg, write_ecg, write_edf, write_ishne

FS = 250
SIGNAL = np.round(ecg("af", 20, FS).astype(float), 2)
PULSE = np.sin(np.arange(len(SIGNAL)) / 30)


def write_wfdb(fmt, name="r", signals=None):
    signals = signals or {"PLETH": PULSE, "II": SIGNAL}
    count, gain = len(signals), 50 if fmt in ("80", "508") else 200
    table = np.stack(list(signals.values()), axis=1)
    wfdb.wrsamp(
        name, FS, ["mV"] * count, list(signals), table, fmt=[fmt] * count, adc_gain=[gain] * count, baseline=[3] * count
    )
    return Path(f"{name}.hea")


def edit(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new, 1))
    return path


def patch(path, offset, content):
    data = bytearray(path.read_bytes())
    data[offset : offset + len(content)] = content
    path.write_bytes(data)
    return path


def write_mat():
    scipy.io.savemat("r.mat", {"val": np.round(SIGNAL * 1000).astype("<i2")[None]}, format="4")
    Path("r.hea").write_text(f"r 1 {FS} {len(SIGNAL)} 05:05:15 1/05/2000 \nr.mat 16+24 1000/mV 16 0 -127 0 0 ECG \n")
    return Path("r.hea")


def write_multi_rate():
    frames = np.column_stack([PULSE[::2], SIGNAL.reshape(-1, 2)])
    np.round(frames * 200).astype("<i2").tofile("r.dat")
    Path("r.hea").write_text(
        f"r 2 {FS // 2} {len(frames)}\nr.dat 16 200/mmHg 16 0 0 0 0 ABP\nr.dat 16x2 200/mV 16 0 0 0 0 II\n"
    )
    return Path("r.hea")


def write_segments(gap=0):
    write_wfdb("16", "r_1", {"II": SIGNAL[:2000]})
    write_wfdb("212", "r_2", {"PLETH": PULSE[2000:], "II": SIGNAL[2000:]})
    Path("r_layout.hea").write_text(f"r_layout 2 {FS} 0\n~ 0 200/mV 16 0 0 0 0 II\n~ 0 200/NU 16 0 0 0 0 PLETH\n")
    Path("r.hea").write_text(
        f"r/4 2 {FS} {len(SIGNAL) + gap}\nr_layout 0\nr_1 2000\n~ {gap}\nr_2 {len(SIGNAL) - 2000}\n"
    )
    return Path("r.hea")


def write_npy(array):
    np.save("r.npy", array)
    return Path("r.npy")


def write_npz():
    np.savez("r.npz", ecg=SIGNAL, fs=FS)
    return Path("r.npz")


def write_csv():
    Path("r.csv").write_text(
        "time_s,ppg,ecg_mV\n" + "".join(f"{i / FS:.3f},{PULSE[i]:.3f},{x}\n" for i, x in enumerate(SIGNAL))
    )
    return Path("r.csv")


def plain_edf():
    return write_edf("r.edf", {"Resp": PULSE, "EKG": SIGNAL}, FS)


WRITERS = {
    **{f"wfdb {fmt}": lambda fmt=fmt: write_wfdb(fmt) for fmt in ("16", "212", "24", "32", "80", "508", "516")},
    "wfdb 212, one signal": lambda: write_wfdb("212", signals={"II": SIGNAL}),
    "wfdb 212, three signals": lambda: write_wfdb("212", signals={"PLETH": PULSE, "II": SIGNAL, "RESP": PULSE}),
    "wfdb without a length": lambda: edit(write_wfdb("16"), b" 5000", b""),
    "wfdb 24 without a length": lambda: edit(write_wfdb("24"), b" 5000", b""),
    "wfdb by .dat": lambda: write_wfdb("16").with_suffix(".dat"),
    "wfdb by stem": lambda: write_wfdb("16").with_suffix(""),
    "wfdb .mat": write_mat,
    "wfdb multi-rate": write_multi_rate,
    "wfdb multi-segment": write_segments,
    "edf": plain_edf,
    "edf, record count -1": lambda: patch(plain_edf(), 236, b"-1      "),
    "edf, wrong header size": lambda: patch(plain_edf(), 184, b"0       "),
    "edf, bad dates": lambda: patch(plain_edf(), 168, b"99:99:99\xff\xff\0\0    "),
    "edf, decimal comma and NULs": lambda: patch(plain_edf(), 244, b"1,0\0\0\0\0\0"),
    "edf, micro sign": lambda: patch(plain_edf(), 256 + 3 * 96 + 8, b"\xb5V"),
    "bdf": lambda: write_edf("r.bdf", {"Status": PULSE, "ECG": SIGNAL}, FS, bdf=True),
    "ishne": lambda: write_ishne("r.ecg", [0 * SIGNAL, SIGNAL], FS),
    "npy": lambda: write_npy(SIGNAL),
    "npy, leads in rows": lambda: write_npy(np.stack([0 * SIGNAL, SIGNAL])),
    "npy, leads in columns": lambda: write_npy(np.stack([0 * SIGNAL, SIGNAL], axis=1)),
    "npz": write_npz,
    "csv": write_csv,
}


def read(path):
    return afml.read(path, FS if path.suffix == ".npy" else None)


@pytest.mark.parametrize("form", WRITERS)
def test_reads_the_ecg_whole_and_in_parts(form):
    recording = read(WRITERS[form]())
    assert (recording.name, recording.fs, recording.n_samples) == ("r", FS, len(SIGNAL))
    np.testing.assert_allclose(recording.signal_mv, SIGNAL, atol=0.011)
    for start, stop in ((1, 2), (1999, 2004), (3, 4999), (4998, 5000)):
        np.testing.assert_array_equal(recording.read(start / FS, stop / FS), recording.signal_mv[start:stop])


@pytest.mark.parametrize("form", WRITERS)
def test_a_folder_holds_it_once(form):
    WRITERS[form]()
    assert [path.stem for path in find_recordings([Path(), Path()])] == ["r"]


@pytest.mark.parametrize("form", ["wfdb 16", "wfdb 212", "wfdb 516", "wfdb .mat", "edf", "bdf", "ishne", "npy", "npz"])
def test_a_truncated_file_is_named_so(form):
    path = WRITERS[form]()
    largest = max(Path().iterdir(), key=lambda file: file.stat().st_size)
    largest.write_bytes(largest.read_bytes()[: largest.stat().st_size // 2])
    with pytest.raises(RecordingError, match=r"truncated|cannot be decoded"):
        _ = read(path).signal_mv


@pytest.mark.parametrize("form", ["wfdb 16", "wfdb 212", "wfdb multi-segment", "edf", "bdf", "ishne", "npy", "csv"])
def test_fuzzed_files_are_read_or_refused(form):
    path = WRITERS[form]()
    original = path.read_bytes()
    insert = st.binary(min_size=1, max_size=4) | st.sampled_from(
        [b"0", b"-1", b"99999999", b"1e308", b"nan", b"\n", b'"', b" ", b",", b"\xff\xff\xff\x7f"]
    )

    @settings(max_examples=40 if form == "csv" else 150)
    @given(
        st.lists(st.tuples(st.integers(0, min(len(original), 1100) - 1), insert), min_size=1, max_size=4),
        st.none() | st.integers(0, 2000),
    )
    def check(changes, cut):
        path.write_bytes(original[:cut])
        for offset, content in changes:
            patch(path, offset, content)
        try:
            recording = read(path)
            assert len(recording.read(0, 5)) == min(recording.n_samples, round(5 * recording.fs))
        except RecordingError:
            pass

    check()


def test_gaps_between_segments_and_invalid_samples_are_nan():
    signal = afml.read(write_segments(gap=500)).signal_mv
    assert np.flatnonzero(np.isnan(signal)).tolist() == list(range(2000, 2500))
    holed = np.where(np.arange(len(SIGNAL)) == 7, np.nan, SIGNAL)
    for fmt in ("16", "212"):
        assert np.flatnonzero(np.isnan(afml.read(write_wfdb(fmt, "s", {"II": holed})).signal_mv)).tolist() == [7]


def test_a_discontinuous_edf_keeps_its_gaps():
    path = edit(plain_edf(), b"EDF+C", b"EDF+D")
    for second in reversed(range(10, 20)):
        edit(path, b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 60))
    signal = afml.read(path).signal_mv
    assert np.isnan(signal[10 * FS : 70 * FS]).all()
    np.testing.assert_allclose(signal[np.isfinite(signal)], SIGNAL, atol=0.001)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: edit(write_wfdb("16"), b" 5000", b" 999999999999"), "limit of 30 days"),
        (lambda: edit(write_wfdb("16"), b"r 2 ", b"r 65 "), "limit of 64"),
        (lambda: edit(write_wfdb("16"), b" 250 ", b" 10001 "), "limit of 10000 Hz"),
        (lambda: edit(write_wfdb("16"), b" 250 ", b" 0 "), "positive"),
        (lambda: edit(write_wfdb("16"), b"r 2 ", b"r 0 "), "no signals"),
        (lambda: edit(write_wfdb("16", signals={"II": SIGNAL}), b"r.dat", b"s.dat"), "s.dat is missing"),
        (lambda: write_wfdb("16", signals={"PLETH": PULSE, "Resp": SIGNAL}), "no ECG channel"),
        (lambda: patch(plain_edf(), 236, b"99999999"), "limit of 30 days"),
        (lambda: patch(plain_edf(), 252, b"9999"), "limit of 64"),
        (lambda: patch(plain_edf(), 0, b"%PDF-1.7"), "not an EDF"),
        (lambda: patch(WRITERS["ishne"](), 14, struct.pack("<I", 2**32 - 1)), "limit of 30 days"),
        (lambda: write_npy(np.array([{}, {}])), "not a NumPy array of numbers"),
        (lambda: write_npy(np.zeros((100, 500))), "limit of 64"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(RecordingError, match=cause):
        read(make())


def test_an_unknown_rate_is_asked_for():
    with pytest.raises(RecordingError, match="--fs"):
        afml.read(write_npy(SIGNAL))


def test_lead_overrides_the_choice():
    assert afml.read(write_wfdb("16"), lead="pleth").lead == "PLETH"
    with pytest.raises(RecordingError, match="no lead 'V9'; the channels are: PLETH, II"):
        afml.read("r.hea", lead="V9")


@pytest.mark.parametrize(
    ("channels", "chosen"),
    [
        ([("RESP", "mV"), ("PLETH", "NU"), ("II", "mV"), ("V", "mV"), ("ABP", "mmHg")], [2, 3]),
        ([("EEG C3-A2", "uV"), ("EOG(L)", "uV"), ("ECG HR", "bpm"), ("ECG thorax", "uV")], [3]),
        ([("C3-M2", "uV"), ("Flow", ""), ("Ch7", "mV"), ("Aux", "")], [2]),
        ([("PPG I", "mV"), ("ECG-derived respiration", "mV"), ("MCL1", "mV")], [2]),
    ],
)
def test_channels_are_told_apart_by_name_and_unit(channels, chosen):
    assert pick_channels([Channel(*channel) for channel in channels], None) == chosen


def test_walking_skips_companions_and_survives_a_loop_of_links():
    write_ecg("a/b/one")
    for name in ("labels.csv", "README.txt", "._one.hea", "photo.png", "orphan.dat"):
        Path("a", name).write_text("x")
    Path("a/b/back").symlink_to("..")
    assert find_recordings([Path("a")]) == [Path("a/orphan.dat"), Path("a/b/one.hea")]
