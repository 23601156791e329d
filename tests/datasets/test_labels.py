"""labels.csv, and the diagnoses in headers."""

import unicodedata
import zipfile
from pathlib import Path

import numpy as np
import pytest

from afml.datasets.dataset import load_dataset, summarise
from afml.datasets.inspection import check_sources
from afml.ecg.annotations import encode_annotations
from afml.ecg.rhythm import Kind, Rhythm
from afml.errors import AfmlError
from afml.files import hash_values
from tests.support import ecg, write_ecg, write_edf


def label(*rows, header="record,label,onset_s,offset_s,patient,path", folder="own"):
    Path(folder).mkdir(exist_ok=True)
    Path(folder, "labels.csv").write_text("\n".join((header, *rows)), encoding="utf-8")
    return load_dataset(folder).records


def test_a_long_record_labelled_af_has_no_second_to_learn_or_count():
    for seed, (name, duration_s) in enumerate({"day": 120, "free": 120, "strip": 30}.items()):
        write_ecg(f"own/{name}", duration_s=duration_s, seed=seed)
    day, free, strip = records = label("day,af", "free,no_af", "strip,af")
    assert (day.whole, day.somewhere, day.stated_rhythm) == (True, "AFIB", Rhythm.constant("AFIB"))
    assert day.seconds_by_kind[Kind.UNKNOWN] == 120
    assert day.open().rhythm.kinds().tolist() == [Kind.UNKNOWN]
    assert day.fingerprint() == hash_values(day.digest, True, (0.0,), ("AFIB",)), "as it was released"
    assert (free.seconds_by_kind[Kind.SINUS], strip.seconds_by_kind[Kind.AF]) == (120, 30)
    assert (summarise(records)["af_patients"], summarise(records)["af_minutes"]) == (2, 0.5)
    assert "onset_s" in check_sources(["own"])[0]["warnings"]["day"]


@pytest.mark.parametrize(
    ("rows", "onsets_s", "names"),
    [
        (["a,no_af,20,30", "a,af,10,20", "a,af,12,15"], (0, 10, 20, 30), ("?", "AFIB", "N", "?")),
        (["a,af,,10", "a,af,10,20.5", "a,noise,0:01:30,"], (0, 20.5, 90), ("AFIB", "?", "NOISE")),
        (['a,af,NA,"1,000.5",,NA'], (0, 1000.5), ("AFIB", "?")),
        (["a,no_af", "a,flutter,10,20"], (0, 10, 20), ("N", "AFL", "N")),
        (["a,af", "a,af,10,20"], (0, 10, 20), ("?", "AFIB", "?")),
    ],
)
def test_stretches_label_their_time_and_no_other(rows, onsets_s, names):
    with write_ecg("own/a", duration_s=100).open("a") as header:
        header.write("#Dx: 426783006\n")
    Path("own/a.atr").write_bytes(encode_annotations(250, [(0, "AFIB")]))
    (record,) = label(*rows, "a,,,,P1")
    assert (record.rhythm, record.whole, record.patient) == (Rhythm(onsets_s, names), False, "p1")


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (["a,af,0,20", "a,no_af,10,25"], "lines 2 and 3: the same time of a has two labels"),
        (["a,af,20,10"], "line 2: the stretch ends at 10 s"),
        (["a,af,-1,10"], "'-1' is not a time"),
        (['a,af,"1,200","1,300"'], "thousands or decimals"),
        (["a,,1,2"], "the stretch has no label"),
        (["a,af,5000,9000"], "begins at 5000 s, but it lasts only 30 s"),
        (["a,af,0,5,p1", "a,af,5,9,p2"], "another patient"),
        (["b,af,,,,gone.edf"], "has it at gone.edf, but there is no such recording"),
    ],
)
def test_faults_of_stretches_and_paths_are_named(rows, cause):
    write_ecg("own/a")
    with pytest.raises(AfmlError, match=cause):
        label(*rows)


def test_rows_point_at_recordings_elsewhere():
    header = write_ecg("ward/a", "af", seed=1)
    header.with_suffix(".atr").write_bytes(encode_annotations(250, [(0, "N")]))
    with zipfile.ZipFile("ward/export.zip", "w") as archive:
        archive.write(write_edf("a.edf", {"ECG": ecg(seed=2)}, 250), "day/a.edf")
    intervals_ms = np.random.default_rng(0).integers(500, 1100, 200)
    Path("ward/#rr.csv").write_text("RR (ms)\n" + "\n".join(map(str, intervals_ms)))
    records = label(
        f"a,af,,,p1,{header.absolute()}",
        "a,no_af,0,10,p2,../ward/export.zip/day/a.edf",
        r"#rr,af,5,60,p3,..\ward\#rr.csv",
    )
    strip, member, beats = sorted(records, key=lambda record: record.patient)
    assert len({record.id for record in records}) == 3
    assert (strip.rhythm.names, strip.whole) == (("AFIB",), True)
    assert (member.open().duration_s, member.seconds_by_kind[Kind.SINUS]) == (30, 10)
    assert (beats.has_signal, beats.seconds_by_kind[Kind.AF]) == (False, 55)
    np.testing.assert_allclose(np.diff(beats.open().beats.times_s)[-100:], intervals_ms[-100:] / 1000)


@pytest.mark.parametrize(("on_disk", "typed"), [("NFD", "NFC"), ("NFC", "NFD")])
def test_names_match_in_any_unicode_form(on_disk, typed):
    Path("own").mkdir()
    for seed, name in enumerate(("own/Müller.edf", "Søren é.edf")):
        write_edf(unicodedata.normalize(on_disk, name), {"ECG": ecg(seed=seed)}, 250)
    rows = [unicodedata.normalize(typed, "Müller,af,,,José"), unicodedata.normalize(typed, "b,n,,,,../Søren é.edf")]
    records = label(*rows, unicodedata.normalize(on_disk, "b,,,,José"))
    assert [record.rhythm.names for record in records] == [("AFIB",), ("N",)]
    assert records[0].patient == records[1].patient


@pytest.mark.parametrize(
    ("name", "codes", "rhythm"),
    [
        ("E00001", "59118001,164889003", "AFIB"),
        ("JS10646", "164890007", "AFL"),
        ("JS10647", "164890007", "?"),
        ("A0001", "426177001", "N"),
        ("A0002", "426783006,284470004", "ECTOPY"),
        ("A0003", "426783006, 713422000", "OTHER"),
    ],
)
def test_diagnoses_are_read_from_any_challenge_header(name, codes, rhythm):
    with write_ecg(f"training/g1/{name}", duration_s=10).open("a") as header:
        header.write(f"# Age: 71\n# Sex: Female\n# Dx: {codes}\n")
    (record,) = load_dataset("training").records
    assert (record.rhythm.names, record.whole, record.age, record.sex) == ((rhythm,), True, 71, "female")


def test_check_names_a_rhythm_that_it_does_not_know():
    write_ecg("own/a").with_suffix(".atr").write_bytes(encode_annotations(250, [(0, "VT"), (9, "PAF")]))
    assert "does not know the rhythm (PAF," in check_sources(["own"])[0]["warnings"]["a"]
