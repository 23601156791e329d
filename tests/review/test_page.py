"""The page in a real browser, with keys and mouse."""

import pytest

from tests.review.browser import CHROMIUM, Reader, launch
from tests.review.clinic import MARKUP, list_labels, serve
from tests.support import read_csv

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")]


@pytest.fixture(scope="module")
def browser():
    with launch() as launched:
        yield launched


@pytest.fixture
def reader(browser, review):
    with serve(review) as address:
        reader = Reader(browser, address)
        yield reader
        reader.page.close()
    assert not reader.complaints


def test_keys_work_through_the_queue_in_two_tabs(reader, browser):
    assert reader.text("name") == "flagged"
    assert "possible flutter" in reader.text("verdict")
    reader.press("p", "a", "n", "7", "Enter", "f")
    assert reader.text("name") == "close"
    reader.press("Enter")
    assert list_labels() == [("flagged", "flutter"), ("close", "no_af")]
    assert read_csv("labels/labels.csv")[0]["patient"] == "an7"
    assert reader.text("progress-text").startswith("2 of")

    other = Reader(browser, reader.page.url)
    assert other.text("name") == "holter"
    other.press("x")
    other.page.close()
    reader.press("u")
    assert reader.text("name") == "close"
    reader.press("o")
    assert list_labels() == [("flagged", "flutter"), ("close", "other"), ("holter", "noise", 100, 112)]
    assert reader.text("progress-text").startswith("3 of")

    reader.click("#tab-recordings")
    reader.click("#list button", "<img")
    assert reader.text("name") == MARKUP
    assert not reader.page.locator("img").count()
    reader.click("#export")
    reader.page.wait_for_selector("#status a")
    assert "3 recordings reviewed, 3 corrected" in reader.text("status")


def test_the_mouse_moves_an_onset_and_marks_a_missed_episode(reader):
    reader.click("#list button", "long episode")
    _, stop_s = reader.find_shown()
    reader.page.wait_for_selector("#beat-text:has-text('beats in II')")
    reader.drag(300, 295)
    assert "AF begins at 0:04:5" in reader.text("status")
    reader.press("Enter")
    onset_s = pytest.approx(295, abs=0.03)
    assert list_labels() == [("holter", "af", onset_s, stop_s)]
    assert stop_s < 360

    reader.click("#list button", "long episode")
    overview = reader.page.locator("#overview .u-over")
    overview.click(position={"x": overview.bounding_box()["width"] * 700 / 900, "y": 20})
    reader.wait()
    reader.drag(698, 712)
    reader.press("a")
    assert list_labels()[1] == ("holter", "af", pytest.approx(698, abs=0.03), pytest.approx(712, abs=0.03))
    reader.press("Control+z")
    assert len(list_labels()) == 1

    start_s, stop_s = reader.find_shown()
    reader.press("ArrowRight")
    assert reader.find_shown() == [start_s + 10, stop_s + 10]
    reader.press("+", "l", "i", "b", "g")
    assert reader.find_shown()[1] - reader.find_shown()[0] < stop_s - start_s
    assert reader.page.inner_text("#leads [aria-pressed=true]") == "V1"
    reader.press("[")
    assert reader.text("target").endswith("0:10:00: AF?")


def test_intervals_are_labelled_and_a_failure_is_never_shown_as_saved(reader, site):
    reader.click("#list button", "strap")
    assert not reader.page.is_visible("#beat")
    assert "bpm" in reader.text("intervals-text")
    reader.press("n")
    assert list_labels()[0][:2] == ("strap", "no_af")

    (site / "recordings/close.hea").unlink()
    reader.click("#list button", "close")
    assert "no longer at recordings/close.hea" in reader.text("problem")
    reader.press("a", "ArrowUp")

    reader.page.route("**/decisions", lambda route: route.abort())
    reader.press("a")
    assert reader.text("status").startswith("Not saved")
    assert reader.text("name") == "flagged"
    assert reader.text("progress-text").startswith("1 of")
