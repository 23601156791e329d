"""Wherever a name or a birth date stands in a file, it reaches no lead name, warning, error or log."""

import logging
import random
import re
import traceback
from pathlib import Path

import pytest

from afml.errors import RecordingError
from afml.readers import read_leads
from tests.readers import writers
from tests.readers.writers import BORN, FS, NAME, PLAIN, WRITERS, edit, write_beats

PERSONAL = re.compile(f"{NAME[:5]}|{NAME[-7:]}|{BORN}", re.IGNORECASE)
# The words and numbers of a file are where its parser looks.
FIELD = re.compile(rb"[A-Za-z0-9][\w.:-]{0,20}")
FORMS = [*PLAIN, "wfdb multi-segment", "npy", "matlab 7.3", "dicom, implicit", "sierra, plain numbers"]
LABELLED = {
    "WFDB": lambda label: edit(writers.write_wfdb(), b" II", f" {label}".encode()),
    "WFDB's file": lambda label: edit(writers.write_wfdb(), b"r.dat", f"{label.replace(' ', '_')}.dat".encode(), -1),
    "WFDB's segment": lambda label: edit(writers.write_segments(), b"r_1", label.replace(" ", "_").encode()),
    "EDF": lambda label: writers.plain_edf(label=label[:16]),
    "NumPy": writers.write_npz,
    "text": lambda label: writers.write_csv(label=label),
    "Excel": writers.write_xlsx,
    "GE MUSE": writers.write_muse,
    "HL7 aECG": writers.write_aecg,
    "Philips Sierra": writers.write_sierra,
    "DICOM": lambda label: writers.write_dicom(f" {label}"),
    "MATLAB": lambda label: writers.write_matlab(label=label),
    "MATLAB 7.3": lambda label: writers.write_matlab_73(label=label),
}


@pytest.fixture
def check(caplog, recwarn):
    """`check(path)` reads a file, asking for no lead and for a wrong one, and searches all that afml then says."""
    caplog.set_level(logging.DEBUG)

    def read_and_search(path):
        recwarn.clear()
        caplog.clear()
        said = []
        for lead in (None, "V9"):
            try:
                for recording in read_leads(path, FS, lead):
                    said.append(repr(recording))
                    assert recording.start_time is None or recording.start_time.year != 1961
                    if recording.reader:
                        recording.read(0, 1)
            except RecordingError as error:
                said += traceback.format_exception(error)
        assert said
        assert not PERSONAL.search("\n".join([*said, caplog.text, *map(str, recwarn.list)]))

    return read_and_search


@pytest.mark.parametrize("form", LABELLED)
def test_as_the_name_of_a_channel(form, check):
    for label in (NAME, f"ECG {NAME}", f"II {BORN}"):
        check(LABELLED[form](label))


@pytest.mark.parametrize("form", [*FORMS, "beats"])
def test_in_place_of_any_field(form, check):
    path = write_beats() if form == "beats" else WRITERS[form]()
    check(path)
    original = Path(path).read_bytes()
    if form == "Philips Sierra":
        original = original.decode("utf-16").encode()
    fields = [match.span() for match in FIELD.finditer(original[:2500])]
    rng = random.Random(form)
    for start, stop in rng.sample(fields, min(len(fields), 5 if form in ("text", "Excel") else 30)):
        planted = rng.choice([NAME, BORN]).encode()
        is_text = path.suffix in (".hea", ".xml", ".csv")
        path.write_bytes(original[:start] + planted + original[stop if is_text else start + len(planted) :])
        check(path)
