import shutil
from pathlib import Path

import pytest

from afml.review.session import Review
from tests.review.clinic import write_site


@pytest.fixture
def site(build_once, tmp_path):
    """A copy of the small site, in the folder `site` of the working folder."""
    return Path(shutil.copytree(build_once("review_site", write_site), tmp_path / "site"))


@pytest.fixture
def start_review(site):
    """Starts a review of the site, by default of its results into the folder `labels`."""
    started = []

    def start(results=site / "results", labels="labels", moved_to=None):
        started.append(Review(Path(results), Path(labels), moved_to))
        return started[-1]

    yield start
    for review in started:
        review.close()


@pytest.fixture
def review(start_review):
    return start_review()
