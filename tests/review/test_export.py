"""The reviewed summary and report."""

from pathlib import Path

import pytest

from afml.errors import UsageError
from afml.review.export import export_review
from tests.review.clinic import EPISODE, MARKUP, decide
from tests.shell import afml
from tests.support import read_csv


def test_the_export_follows_the_decisions_and_says_what_was_corrected(review, site):
    results = {path: path.read_bytes() for path in (site / "results").iterdir()}
    decide(review, "holter", "no_af", (300, 320), action="move", moved=(300, 320))
    decide(review, "holter", "af", (700, 740), action="mark")
    decide(review, "holter", "noise", (0, 60), action="mark")
    decide(review, "flagged", "flutter")
    decide(review, "sinus", "no_af", action="accept")
    decide(review, "fibrillating", "noise")
    decide(review, MARKUP, "af")
    exported = export_review(review, Path("out"))
    assert (exported.reviewed, exported.corrected) == (5, 4)

    summary = {row["record"]: row for row in read_csv("out/summary.csv")}
    assert {name: (row["model_verdict"], row["verdict"], row["review"]) for name, row in summary.items()} == {
        "holter": ("af", "af", "corrected"),
        "sinus": ("no_af", "no_af", "confirmed"),
        "fibrillating": ("af", "unreadable", "corrected"),
        "close": ("no_af", "no_af", ""),
        "flagged": ("no_af", "no_af", "corrected"),
        f"'{MARKUP}": ("no_af", "af", "corrected"),
        "strap": ("no_af", "no_af", ""),
        "broken": ("", "", ""),
    }
    figures = [float(summary["holter"][name]) for name in ("usable_s", "af_s", "af_burden", "episodes", "labelled_s")]
    assert figures == [800, 320, 0.4, 2, 120]
    assert (summary["flagged"]["needs_review"], float(summary["flagged"]["flutter_s"])) == ("false", 30)
    episodes = [row for row in read_csv("out/episodes.csv") if row["record"] == "holter"]
    assert [(float(row["onset_s"]), float(row["offset_s"])) for row in episodes] == [(320, 600), (700, 740)]
    corrections = [(row["model_call"], row["label"]) for row in read_csv("out/corrections.csv")]
    assert corrections[:3] == [("no_af", "noise"), ("af", "no_af"), ("no_af", "af")]

    index = Path("out/index.html").read_text(encoding="utf-8")
    assert "0:05:00 to 0:05:20: AF changed to not AF" in index
    assert "<img" not in index
    flutter = Path("out/records/flagged.html").read_text(encoding="utf-8")
    assert "changed to flutter" in flutter
    assert "No AF found" not in flutter
    assert results == {path: path.read_bytes() for path in (site / "results").iterdir()}


def test_an_episode_rejected_at_its_onset_goes_whole_and_the_export_says_how_much_was_seen(review, site):
    decide(review, "holter", "no_af", EPISODE, seen=[(290, 330)])
    afml("review", site / "results", "--labels", "labels", "--export", "out")
    summary = {row["record"]: row for row in read_csv("out/summary.csv")}
    assert summary["holter"]["verdict"] == "no_af"
    assert summary["flagged"]["needs_review"] == "true"
    assert float(read_csv("out/corrections.csv")[0]["seen_s"]) == 30


def test_an_export_replaces_only_an_export(review, site):
    decision = decide(review, "sinus", "af")
    with pytest.raises(UsageError, match="holds other files"):
        export_review(review, site / "results")
    export_review(review, Path("out"))
    review.undo(decision.id)
    export_review(review, Path("out"))
    assert read_csv("out/corrections.csv") == []
    assert not list(Path("out/records").iterdir())
