import sqlite3
from contextlib import closing

import pytest
import sqlalchemy as sa

from tests.support import FIXTURES, afml, write_ecg


def query(url, sql):
    with sa.create_engine(url, poolclass=sa.NullPool).connect() as connection:
        return [tuple(row) for row in connection.execute(sa.text(sql))]


def execute(script):
    with closing(sqlite3.connect("scores.db")) as connection:
        connection.executescript(script)


@pytest.fixture(params=["sqlite", "postgresql"])
def url(request):
    return "sqlite:///scores.db" if request.param == "sqlite" else request.getfixturevalue("postgres")("scores")


def test_results_are_stored_once(url):
    write_ecg("in/x", "paroxysmal", 300)
    (write_ecg("in/y")).rename("in/o'; DROP TABLE episodes; --.hea")
    for out in ("first", "first", "second"):
        afml("score", "in", "--out", out, "--db", url)
    joined = (
        "SELECT record, verdict, count(onset_s), method FROM recordings r JOIN models m ON m.id = model_id"
        " LEFT JOIN episodes ON recording_id = r.id GROUP BY record, verdict, method ORDER BY record"
    )
    assert query(url, joined) == [("o'; DROP TABLE episodes; --", "no_af", 0, "fusion"), ("x", "af", 1, "fusion")]

    write_ecg("in/x")
    afml("score", "in", "--out", "first", "--db", url)
    assert query(url, joined)[1] == ("x", "no_af", 0, "fusion")
    write_ecg("in/x").with_suffix(".dat").unlink()
    afml("score", "in", "--out", "first", "--db", url, "--model", "bundled", status=1)
    assert query(url, joined)[1] == ("x", "no_af", 0, "fusion")


def test_a_database_of_schema_version_1_opens_whole():
    execute((FIXTURES / "scores-v1.sql").read_text())
    old = [query("sqlite:///scores.db", f"SELECT * FROM {table}") for table in ("models", "recordings", "episodes")]
    afml("score", write_ecg("new", "af"), "--out", "out", "--db", "sqlite:///scores.db")
    new = [query("sqlite:///scores.db", f"SELECT * FROM {table}") for table in ("models", "recordings", "episodes")]
    assert all(old)
    assert [rows[:-1] for rows in new] == old


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("CREATE TABLE afml_schema (version INT); INSERT INTO afml_schema VALUES (2)", "newer"),
        ("CREATE TABLE recordings (mine)", "not afml's"),
    ],
)
def test_a_newer_or_foreign_database_is_left_alone(script, cause):
    execute(script)
    assert cause in afml("score", write_ecg("r"), "--out", "out", "--db", "sqlite:///scores.db", status=1).stderr
    assert len(query("sqlite:///scores.db", "SELECT name FROM sqlite_master")) == 1
