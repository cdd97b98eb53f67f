"""A page asks for nothing outside itself, and says whatever it leaves out for that reason."""

import base64
from html import escape
from pathlib import Path

import plotly.graph_objects as go
import plotly.io
import pytest

from kcorlib.run.pages.plotly_figures import MIME_TYPE
from kcorlib.run.pages.site import Site
from kcorlib.run.plan import Page
from tests.browser import chromium, faults
from tests.helpers import page_text
from tests.run.notebooks import save, text
from tests.run.test_cells import PNG, shown, write

AWAY = "http://127.0.0.1:9/away"  # the browser is offline besides
SCRIPT = f'<script src="{AWAY}"></script>'
STYLES = [
    f'<link rel="stylesheet" href="{AWAY}">',
    f"<LINK href={AWAY} rel=preload as=font>",
    f"<style>@import url('{AWAY}?w=400;700'); b > i {{ color: red }}</style>",
    f'<style>@import "{AWAY}";</style>',
    f"<style>@font-face {{ font-family: a; src: url({AWAY}) }} b {{ font-family: a }}</style>",
    f"<p style='background: url(\"{AWAY}\")'>x</p>",
    f'<table background="{AWAY}"><tr><td>x</table>',
    f'<img alt="x" src="data:image/png;base64,{PNG}" srcset="{AWAY} 1x">',
    f"<img alt=x src={AWAY}>",
    f'<svg><image href="{AWAY}"/></svg>',
]
PROGRAMS = [
    SCRIPT,
    f'<script type="module">import {{ Table }} from "{AWAY}";</script>',
    f'<script>s = document.createElement("script"); s.src = "{AWAY}.js"</script>',
    f'<iframe srcdoc="{escape(SCRIPT)}"></iframe>',
    f'<iframe src="data:text/html;base64,{base64.b64encode(SCRIPT.encode()).decode()}"></iframe>',
    f'<object data="{AWAY}"></object>',
    '<script type="module">import table from "./table.js";</script>',
    '<script>import("../table.js")</script>',
    '<script>fetch("rows.json")</script>',
    '<script>s = document.createElement("script"); s.src = "table.js"</script>',
    f'<video><source src="{AWAY}"></video>',
]


@pytest.fixture(scope="module")
def browser():
    with chromium() as context:
        yield context


@pytest.fixture
def page(tmp_path):
    """Write one notebook as a page; returns its path, and the warnings."""

    def one(*cells, outputs=()):
        notebooks = {"mine": save(tmp_path, "mine", "x", *cells, parameters=None)}
        page = Page("page.html", "Title", ["mine"])
        warnings = write(tmp_path, Site([page], notebooks=notebooks), page, outputs)
        return tmp_path / "page.html", warnings

    return one


def test_a_style_or_an_image_from_elsewhere_is_left_out_and_the_rest_is_shown(page, browser):
    pieces = [f"{piece}\n<b>Kept</b>" for piece in STYLES]
    path, warnings = page(*map(text, pieces), outputs=[shown({"text/html": p}) for p in pieces])
    assert faults(browser, path) == []
    assert page_text(path).count("Kept") == len(warnings) == 2 * len(STYLES)
    assert all("mine.ipynb" in warning and AWAY in warning for warning in warnings)
    assert "b > i { color: red }" in path.read_text("utf-8")


def test_a_program_from_elsewhere_gives_way_to_a_line_with_a_remedy(page, browser):
    path, warnings = page(*map(text, PROGRAMS), outputs=[shown({"text/html": p}) for p in PROGRAMS])
    assert faults(browser, path) == []
    assert page_text(path).count("needs the network") == len(warnings) == 2 * len(PROGRAMS)
    assert page_text(path).count("Show it as an image") == len(PROGRAMS)


def test_what_needs_nothing_else_is_left_as_it_is(page):
    html = "<svg viewBox='0 0 1 1'><use href='#a' clip-path='url(#b)'/></svg><script>a<b</script>"
    path, warnings = page(
        text(f"`{STYLES[0]}` `@import url(x)`"), outputs=[shown({"text/html": html})]
    )
    assert (html in path.read_text("utf-8"), warnings) == (True, [])


def test_a_linked_document_is_downloaded_from_the_page_and_data_is_never_copied(
    page, browser, tmp_path
):
    (tmp_path / "notebooks").mkdir()
    (tmp_path / "notebooks" / "my protocol.pdf").write_bytes(b"%PDF the plan")
    (tmp_path / "people.csv").write_text("born,died")
    path, (warning,) = page(text("[The plan](my%20protocol.pdf#page=2), [rows](../people.csv)"))
    tab = browser.new_page()
    tab.goto(path.as_uri())
    assert tab.locator("main a").all_inner_texts() == ["The plan"]
    with tab.expect_download() as download:
        tab.get_by_text("The plan").click()
    assert download.value.suggested_filename == "my protocol.pdf"
    assert Path(download.value.path()).read_bytes() == b"%PDF the plan"
    assert "people.csv is plain text on the page. It may hold data about people" in warning


def test_a_link_to_one_of_the_reports_files_stays(page):
    path, warnings = page(text("[The table](tables/kcor.csv)"))
    assert ('<a href="tables/kcor.csv">' in path.read_text("utf-8"), warnings) == (True, [])


def test_mermaid_shows_its_source_and_warns(page):
    path, (warning,) = page(text("```mermaid\ngraph TD\nA-->B\n```"))
    assert "cannot show a Mermaid diagram. Save it as a PNG" in warning
    assert "cannot show a Mermaid diagram" in page_text(path)
    assert "graph TD A-->B" in page_text(path)


def plotted(trace):
    """The output that `fig.show()` gives in a notebook."""
    return shown(plotly.io.renderers["plotly_mimetype"].to_mimebundle(go.Figure(trace).to_dict()))


def test_plotly_figures_are_drawn_with_no_network(page, browser):
    bars = plotted(go.Bar(x=["a</script>", "b", "c"], y=[1, 3, 2]))
    assert list(bars["data"]) == [MIME_TYPE]
    path, (warning,) = page(outputs=[bars, bars, plotted(go.Choropleth(locations=["CZE"], z=[1]))])
    assert "a Plotly map" in warning
    assert faults(browser, path) == ["link: https://plotly.com/", "over 2 MB"]
    assert path.stat().st_size < 1.1 * len(plotly.offline.get_plotlyjs())
    tab = browser.new_page()
    tab.goto(path.as_uri())
    tab.locator(".bars .point").nth(5).wait_for()


def test_html_that_carries_the_whole_of_plotly_is_kept(page):
    html = go.Figure(go.Bar(y=[1, 2])).to_html(full_html=False)
    assert page(outputs=[shown({"text/html": html})])[1] == []


@pytest.mark.parametrize(
    "bar",
    ["  0%|          | 0/10 [00:00<?, ?it/s]", "Fits: 0fit [00:00, ?fit/s]"],
    ids=["counted", "endless"],
)
def test_the_widget_of_tqdm_leaves_nothing(page, bar):
    widget = shown({"application/vnd.jupyter.widget-view+json": {}, "text/plain": bar})
    path, warnings = page(outputs=[widget])
    assert (page_text(path).endswith("Title"), warnings) == (True, [])
