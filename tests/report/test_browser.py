import shutil

import pytest

from tests.report.browser import chromium
from tests.report.stores import ODD_ELECTRODES, ODD_SESSION

PROGRAM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
UNFOLD = "document.querySelectorAll('details').forEach(part => part.open = true)"

pytestmark = pytest.mark.skipif(not PROGRAM, reason="needs chromium or google-chrome on PATH")


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    with chromium(PROGRAM, tmp_path_factory.mktemp("profile")) as opened:
        yield opened


@pytest.mark.slow
@pytest.mark.parametrize("width", [360, 1280])
@pytest.mark.parametrize("page", ["finished_page", "odd_page"])
def test_the_page_fits_the_screen_and_fetches_nothing(tab, request, page, width):
    path = request.getfixturevalue(page)
    tab.open(path, width)
    tab.evaluate(UNFOLD)
    assert tab.evaluate("document.documentElement.scrollWidth") <= width
    assert tab.evaluate("document.compatMode") == "CSS1Compat"
    # Every figure is drawn, and none so small that its labels cannot be read.
    scales = tab.evaluate("[...document.images].map(one => one.naturalWidth && one.width / one.getAttribute('width'))")
    assert len(scales) > 9
    assert min(scales) >= 0.5
    asked = [event["request"]["url"] for event in tab.seen("Network.requestWillBeSent")]
    assert [url for url in asked if not url.startswith("data:")] == [path.as_uri()]
    assert tab.seen("Log.entryAdded") == []


def test_markup_in_names_is_shown_as_text(tab, odd_page):
    tab.open(odd_page, 1280)
    text = tab.evaluate("document.body.innerText")
    assert all(name in text for name in (*ODD_ELECTRODES, ODD_SESSION))
    assert tab.evaluate("document.querySelectorAll('script, [onerror]').length") == 0
