import threading
import zipfile
from collections import Counter
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest

from afml.datasets.catalogue import CATALOGUE
from afml.datasets.dataset import load_dataset
from afml.datasets.download import fetch_database
from afml.datasets.simulator import write_cohort
from afml.errors import AfmlError
from afml.files import hash_files
from tests.support import afml, write_ecg


class Mirror(SimpleHTTPRequestHandler):
    def do_GET(self):
        name = self.path.rpartition("/")[2]
        self.server.requests[name] += 1
        fault = (self.server.faults.get(name) or [None]).pop(0)
        if fault is None:
            super().do_GET()
        elif fault == "busy":
            self.send_error(503)
        else:
            self.send_response(200)
            self.send_header("Content-Length", "1000" if fault == "cut" else "5")
            self.end_headers()
            self.wfile.write(b"wrong")

    def log_message(self, *arguments):
        pass


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(Mirror, directory=tmp_path / "mirror"))
    server.requests, server.faults = Counter(), {}
    threading.Thread(target=server.serve_forever, daemon=True).start()
    monkeypatch.setenv("AFML_PHYSIONET_URL", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("AFML_DATA", str(tmp_path / "data"))
    yield server
    server.shutdown()
    server.server_close()


def publish(name, write=lambda folder: write_cohort(folder, 2, 20)):
    folder = Path("mirror", CATALOGUE[name].remote)
    write(folder)
    lines = [f"{hash_files(path)} {path.name}\n" for path in folder.iterdir()]
    (folder / "SHA256SUMS.txt").write_text("".join(lines) + f"{'0' * 64} ../outside.hea\n")
    return folder


def test_a_named_database_is_fetched_through_passing_faults(mirror):
    source = publish("mitdb")
    mirror.faults["sim0-02-af.dat"] = ["busy", "cut", "corrupt"]
    assert len(load_dataset("mitdb").records) == 2
    assert {p.name: p.read_bytes() for p in Path("data/mitdb").iterdir()} == {
        p.name: p.read_bytes() for p in source.iterdir()
    }


def test_a_failed_fetch_leaves_no_database_and_the_next_goes_on(mirror):
    publish("mitdb")
    mirror.faults["sim0-02-af.dat"] = ["corrupt"] * 4
    with pytest.raises(AfmlError, match="wrong checksum"):
        load_dataset("mitdb")
    assert not Path("data/mitdb").exists()
    assert not [path for path in Path("data").rglob("*") if path.name == "sim0-02-af.dat" or path.suffix == ".partial"]
    afml("data", "fetch", "mitdb")
    assert mirror.requests["sim0-01-sinus.dat"] == 1


def test_annotations_first_and_signals_later(mirror):
    publish("ltafdb")
    fetch_database(CATALOGUE["ltafdb"], signals=False)
    assert not any(record.has_signal for record in load_dataset("ltafdb").records)
    fetch_database(CATALOGUE["ltafdb"])
    assert all(record.has_signal for record in load_dataset("ltafdb").records)


def test_excerpts_are_cut_from_their_database(mirror):
    source = publish("nsrdb", lambda folder: write_cohort(folder, 1, 1900))
    (excerpt,), (whole,) = load_dataset("nsrdb-excerpts").records, load_dataset(str(source)).records
    np.testing.assert_allclose(excerpt.open().signal_mv, whole.open().read(0, 1800), atol=1e-3)
    assert 1798 < excerpt.reference_beats().times_s[-1] < 1800


def test_cinc2017_comes_as_an_archive(mirror):
    def write(folder):
        header = write_ecg("A00001", "af")
        folder.mkdir(parents=True)
        with zipfile.ZipFile(folder / "training2017.zip", "w") as archive:
            archive.writestr("training2017/A00001.hea", header.read_text().replace(".dat", ".mat"))
            archive.write("A00001.dat", "training2017/A00001.mat")
        (folder / "REFERENCE-v3.csv").write_text("A00001,A\n")

    publish("cinc2017", write)
    assert [(r.name, r.rhythm.names, r.whole) for r in load_dataset("cinc2017").records] == [
        ("A00001", ("AFIB",), True)
    ]


def test_offline_the_error_says_where_to_put_it(tmp_path, monkeypatch):
    monkeypatch.setenv("AFML_DATA", str(tmp_path))
    assert f"put its files in {tmp_path / 'vfdb'}" in afml("data", "fetch", "vfdb", status=1).stderr
