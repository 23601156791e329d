from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

import afml
from afml.errors import RecordingError
from tests.support import ecg

FS = 300
SIGNAL = np.round(ecg("af", 20, FS).astype(float), 3)
TIMES = np.arange(len(SIGNAL)) / FS
MIDNIGHT = datetime(2024, 3, 31, 23, 59, 50)
JITTER = np.random.default_rng(0).uniform(0, 3 / FS, len(SIGNAL))


def stamp(t, pattern):
    return (MIDNIGHT + timedelta(seconds=t)).strftime(pattern)


def table(head, row):
    return head + "".join(f"{row(t, x)}\n" for t, x in zip(TIMES, SIGNAL, strict=True))


def comma(text):
    return text.replace(".", ",")


def read(text, encoding="utf-8", **options):
    Path("r.csv").write_bytes(text.encode(encoding))
    return afml.read("r.csv", **options)


def watch(rate, unit, number):
    head = f'Name,Pat Example\nDate of Birth,"Jan 1, 1950"\nDevice,"Watch6,2"\n{rate}\n\n\nLead,Lead I\n{unit}\n\n'
    return table(head, lambda t, x: number(f"{1000 * x + 0.004:.3f}"))


FORMS = {
    "seconds": table("time_s,ecg_mV\n", lambda t, x: f"{t:.5f},{x}"),
    "no heading": table("", lambda t, x: f"{t:.5f},{x}"),
    "whole milliseconds": table("time [ms]\tECG [uV]\n", lambda t, x: f"{t * 1000:.0f}\t{x * 1000:.0f}"),
    "hundredths, which repeat": table("Time (s),ECG\n", lambda t, x: f"{t:.2f},{x}"),
    "time in no stated unit": table("timestamp,value\n", lambda t, x: f"{1.7e12 + t * 1000:.0f},{x}"),
    "nanoseconds": table("time,ecg\n", lambda t, x: f"{17 * 10**17 + round(t * 1e9)},{x}"),
    "jitter": table("time_s,ecg\n", lambda t, x: f"{t + JITTER[round(t * FS)]:.5f},{x}"),
    "one stamp a packet": table("time_s,ecg\n", lambda t, x: f"{round(t * FS) // 73 * 73 / FS:.4f},{x}"),
    "clock over midnight": table("Uhrzeit;EKG\n", lambda t, x: f"{stamp(t, '%H:%M:%S,%f')[:-3]};{comma(str(x))}"),
    "twelve-hour clock": table("Time,ECG\n", lambda t, x: f"{stamp(t, '%m/%d/%Y %I:%M:%S.%f %p')},{x}"),
    "ISO, whole seconds": table("timestamp,ecg\n", lambda t, x: f"{stamp(t, '%Y-%m-%dT%H:%M:%S+01:00')},{x}"),
    "minutes and seconds": table("'Elapsed time','MLII'\n'm:ss.mmm','mV'\n", lambda t, x: f"'0:{t:06.3f}',{x}"),
    "spaces": table("   t    ecg\n", lambda t, x: f"  {t:8.4f} {x:8.3f}"),
    "spaces and decimal commas": table("", lambda t, x: comma(f"{t:.4f} {x:.3f}")),
    "quoted decimal commas": table(
        '"Zeit (s)","EKG (mV)"\n', lambda t, x: '"' + comma(f"{t:.4f}") + '","' + comma(str(x)) + '"'
    ),
    "title, unit row and footer": table(
        "Pat Example;\n;\nZeit;EKG\ns;µV\n", lambda t, x: comma(f"{t:.4f};{x * 1000:.1f}")
    )
    + ";\nSumme;12\n",
    "index and text columns": table(",time,note,ecg\n", lambda t, x: f"{round(t * FS)},{t:.4f},ok,{x}"),
    "rate in the heading": table("# fs = 300\n# notch 50 Hz\nsample,ecg\n", lambda t, x: f"{round(t * FS)},{x}"),
    "watch": watch("Sample Rate,300 hertz", "Unit,µV", str),
    "watch, German": watch("Messrate,300 Hertz", "Einheit,µV", comma),
    "watch, French": watch('Fréquence d\'échantillonnage,"300,000\u202fhertz"', "Unité,µV", lambda x: f'"{comma(x)}"'),
    "watch, saved again by a spreadsheet": watch("Messrate,300 Hertz", "Einheit,µV", lambda x: comma(x) + ","),
    "a row of totals": table("time_s,ecg\n", lambda t, x: f"{t:.5f},{x}") + "59990,12.5\n",
    "watch, Japanese": watch("サンプルレート,300ヘルツ", "単位,μV", str),
    "watch, Finnish": watch("Näytetaajuus,300 hertsiä", "Yksikkö,µV", lambda x: comma(x).replace("-", "\u2212")),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_signal(form):
    recording = read(FORMS[form])
    assert recording.fs == FS
    np.testing.assert_allclose(recording.signal_mv, SIGNAL, atol=1e-3)
    assert "Example" not in recording.lead


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends(encoding, newline):
    recording = read(FORMS["title, unit row and footer"].replace("\n", newline), encoding)
    np.testing.assert_allclose(recording.signal_mv, SIGNAL, atol=1e-3)


@pytest.mark.parametrize("form", ["seconds", "whole milliseconds", "jitter", "clock over midnight"])
def test_a_gap_in_time_is_kept(form):
    lines = FORMS[form].splitlines(keepends=True)
    recording = read("".join(lines[:1501] + lines[3001:]))
    assert (recording.fs, recording.n_samples) == (FS, len(SIGNAL))
    assert np.flatnonzero(np.isnan(recording.signal_mv)).tolist() == list(range(1500, 3000))


def test_missing_values_keep_their_place():
    lines = [str(x) for x in SIGNAL]
    lines[100], lines[200:260] = "NaN", [""] * 60
    signal = read("\n".join(lines) + "\n\n\n", fs=FS).signal_mv
    assert np.flatnonzero(np.isnan(signal)).tolist() == [100, *range(200, 260)]
    assert len(signal) == len(SIGNAL)


def test_two_columns_of_whole_numbers_are_not_a_decimal_comma():
    recording = read(table("", lambda t, x: f"{round(t * FS)},{round(1000 * x) + 2000}"), fs=FS)
    np.testing.assert_allclose(recording.signal_mv, SIGNAL * 1000 + 2000, atol=0.1)


def test_a_table_of_several_chunks():
    long = np.tile(SIGNAL, 40)
    recording = read("t_s,ecg\n" + "".join(f"{i / FS:.4f},{x}\n" for i, x in enumerate(long)))
    np.testing.assert_allclose(recording.signal_mv, long, atol=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table("ecg\n", lambda t, x: x), "--fs"),
        (table("sample,ecg\n", lambda t, x: f"{round(t * FS)},{x}"), "--fs"),
        (table("time,ecg\n", lambda t, x: f"{round(t * FS)},{x}"), "--fs"),
        (table("time_s,ppg\n", lambda t, x: f"{t:.4f},{x}"), "no ECG channel"),
        (table("fs: 300 Hz\nPPG\n", lambda t, x: x), "no ECG channel"),
        (table("time_s,ecg\n", lambda t, x: f"{-t:.4f},{x}"), "runs backwards"),
        (table("time_s,ecg\n", lambda t, x: f"{t % 10:.4f},{x}"), "runs backwards at row 3001"),
        (table("time_s,ecg\n", lambda t, x: f"{t + 3e6 * (t > 10):.4f},{x}"), "limit of 30 days"),
        (table("time_s,ecg\n", lambda t, x: f"{t:.4f},{'Example' if t > 15 else x}"), "the first on line 4503"),
        (table("time_s,ecg\n", lambda t, x: f"{t:.4f},{x} mV"), "no column beside the times"),
        ("Dear Pat Example,\nyour results are ready.\n", "no table of numbers"),
        ("\0\1\2\3" * 100, "binary"),
    ],
    ids=lambda value: value if len(value) < 30 and value.isprintable() else "",
)
def test_errors_name_the_cause_and_quote_nothing(text, cause):
    with pytest.raises(RecordingError, match=cause) as raised:
        read(text)
    assert "Example" not in str(raised.value)


def test_a_title_is_not_taken_for_the_lead():
    assert read(table("ECG of Pat Example\n", lambda t, x: x), fs=FS).lead == "ECG"
    assert read(FORMS["watch"]).lead == "Lead I"


def test_the_eight_cases_agree(cases):
    results = [afml.score(path) for path in sorted((cases / "files").iterdir()) if path.suffix != ".dat"]
    assert len(results) == 8
    assert {result.verdict for result in results} == {"af"}
    assert {round(result.duration_s, 1) for result in results} == {30}
    assert np.ptp([result.af_probability for result in results]) < 0.1
