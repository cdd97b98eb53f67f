"""The pages answer first, and stay short and light even with eight doses."""

import re

import pandas as pd
import pytest

from kcorlib.cli import main
from tests.browser import chromium
from tests.helpers import count_table, page_text, write_inputs


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    folder, parts = tmp_path_factory.mktemp("eight"), []
    for first, enrolled in ((0, 50_000), (2, 40_000), (4, 30_000), (6, 700)):
        table = count_table({1940: 2e-3}, "birth_year", enrolled=enrolled)
        parts.append(table.assign(dose=table.dose + first, covid_deaths=table.deaths // 4))
    params = {"strata": [1940], "replicates": 79, "placebo_splits": 39}
    main(["report", *map(str, write_inputs(folder, pd.concat(parts), **params))])
    return [folder / "out" / "index.html", *(folder / "out" / "strata").iterdir()]


def test_the_first_screen_holds_the_answers_and_a_figure(pages):
    with chromium() as browser:
        tab = browser.new_page()
        tab.set_viewport_size({"width": 1366, "height": 900})
        for page in pages:
            tab.goto(page.as_uri())
            assert "did nothing in either baseline" in tab.inner_text(".first-screen")
            assert tab.locator(".first-screen .question").count() == 4
            for part in (".first-screen .answers", ".first-screen figure"):
                box = tab.locator(part).bounding_box()
                assert box["y"] + box["height"] <= 900
            assert tab.locator("img[alt*='Anchored KCOR against dose 0']").first.is_visible()
            assert tab.evaluate("document.documentElement.scrollHeight") < 6000
            assert page.stat().st_size < 2e6


def test_no_interval_is_too_wide_to_read(pages):
    for page in pages:
        assert "too few deaths" in page_text(page)
        assert not re.search(r"to \d(\.\d+)?e\+|to [\d,]{7,}", page_text(page))
