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


def test_the_first_screen_holds_the_answers_and_both_figures(pages):
    with chromium() as browser:
        tab = browser.new_page()
        tab.set_viewport_size({"width": 1366, "height": 900})
        for page in pages:
            tab.goto(page.as_uri())
            shown = tab.locator(".first-screen :is(.answer, img)").all()
            assert len(shown) == 6
            assert (
                max(part.bounding_box()["y"] + part.bounding_box()["height"] for part in shown)
                <= 900
            )
            assert len(f"{tab.inner_text('h1')} {tab.inner_text('.first-screen')}".split()) <= 220
            assert tab.locator("img[alt*='Anchored KCOR against dose 0']").first.is_visible()
            assert tab.evaluate("document.documentElement.scrollHeight") < 6000
            assert page.stat().st_size < 2e6


def test_no_interval_is_too_wide_to_read(pages):
    for page in pages:
        assert "too few deaths" in page_text(page)
        assert not re.search(r"to \d(\.\d+)?e\+|to [\d,]{7,}", page_text(page))


@pytest.mark.parametrize("labels", [("non-user", "user"), (0, 1)], ids=["words", "numbers"])
def test_an_exposure_that_is_no_vaccine_gets_no_word_of_doses(labels, kcor, tmp_path):
    table = count_table({1940: 2e-3, 1950: 1e-5}, "birth_year")
    table = table.assign(dose=table.dose.map(dict(enumerate(labels))), flu_deaths=table.deaths // 4)
    params = {"replicates": 39, "placebo_splits": 39, "reference_dose": str(labels[0])}
    params |= {"exposure": "statin", "strata": ["1940"]} if labels[0] == 0 else {}
    assert kcor("report", *write_inputs(tmp_path, table, **params))[0] == 0
    for page in (tmp_path / "out").rglob("*.html"):
        # The figures' own text is in their source.
        text = page_text(page) + " ".join(re.findall("<img [^>]*>", page.read_text("utf-8")))
        assert re.findall(r".{0,40}(?:vaccin|\bdos(?:e|ing)).{0,40}", text, re.I) == [], page.name
