"""What a reader takes away from a page: its figures as files, and the page on paper."""

import base64
import io
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

from kcorlib.run.pages.export import export_cells, write_page
from kcorlib.run.pages.site import Site
from kcorlib.run.plan import Page
from kcorlib.show.common import style
from kcorlib.show.common.elements import Panels, Table
from tests.browser import chromium
from tests.run.notebooks import save, text

SIMULATED = "Simulated data: no real person is described here"


def outputs():
    """One of our figures, one of a user's, and two tables that are too wide for paper."""
    axes = style.panel("Weekly <deaths> #1", "deaths")
    axes.plot([1, 2], color="red", linewidth=20)
    figure = Figure((3, 2), facecolor="red")
    figure.savefig(file := io.BytesIO(), format="png")
    wide = pd.DataFrame(np.full((2, 24), 123456.5)).add_prefix("column_")
    shown = [
        {"text/html": Panels([style.figure_of(axes)], "A <b> caption.")._repr_html_()},
        {"image/png": base64.b64encode(file.getvalue()).decode(), "text/plain": repr(figure)},
        {"text/html": wide.to_html()},
        {"text/html": Table(wide, "Wide")._repr_html_()},
    ]
    return [[{"output_type": "display_data", "data": data, "metadata": {}} for data in shown]]


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    notebook = save(folder, "mine", text("# My section"), "draw()", parameters=None)
    page = Page("page.html", "Born 1940", ["mine"])
    cells = {"mine": export_cells(notebook.node(outputs()), notebook.path)}
    write_page(folder, Site([page], "a & b.csv", True, "Our study").layout(page, cells))
    with chromium() as browser:
        tab = browser.new_page()
        tab.goto((folder / "page.html").as_uri())
        yield tab


def saved(tab, number, kind):
    with tab.expect_download() as download:
        tab.get_by_role("button", name=f"Save as {kind}").nth(number).click()
    assert download.value.suggested_filename.endswith(f"-Born-1940.{kind.lower()}")
    return download.value.path().read_bytes()


@pytest.mark.parametrize(
    ("number", "title"), [(0, "Weekly <deaths> #1: deathsA <b> caption."), (1, "My section")]
)
def test_a_saved_figure_carries_its_caption_its_data_and_the_labels(tab, number, title):
    notes = ElementTree.fromstring(saved(tab, number, "SVG")).findall("{*}text")
    said = "".join(note.text for note in notes)
    assert said == f"{title}Born 1940 · Our study · Data: a & b.csv{SIMULATED}"
    pixels = imread(io.BytesIO(saved(tab, number, "PNG")))[..., :3].round(2)
    figure, label = (
        np.isclose(pixels, c, atol=0.02).all(axis=-1) for c in ([1, 0, 0], [0.42, 0.17, 0.52])
    )
    assert figure.mean() > 0.02
    assert np.flatnonzero(label.any(axis=1))[-1] > np.flatnonzero(figure.any(axis=1))[-1]


def test_on_paper_nothing_is_wider_than_the_sheet_or_may_be_split(tab):
    tab.evaluate("dispatchEvent(new Event('beforeprint'))")
    tab.set_viewport_size({"width": 688, "height": 1000})  # A4, less its margins
    tab.emulate_media(media="print")
    look = """e => [
      [e, ...e.querySelectorAll('td')].every((part) => part.getBoundingClientRect().right <= 688),
      getComputedStyle(e).breakInside,
    ]"""
    found = [element.evaluate(look) for element in tab.locator("table, img").all()]
    assert found == [[True, "avoid"]] * 4
    assert not tab.get_by_role("button", name="Save as").count()
