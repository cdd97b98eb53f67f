"""What a page makes of formulas, images, outputs, links and folds. No kernel is needed."""

import base64
import re

import pytest

from kcorlib.run.markdown import markdown
from kcorlib.run.pages import Page, Site
from tests.browser import chromium, faults
from tests.helpers import page_text
from tests.run.notebooks import code, save, text

PNG = "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJ"
PNG += "AAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg=="
RECORD = {"versions": {"kcorlib": "0"}, "input": {"location": None}}


@pytest.mark.parametrize(
    ("source", "rows"),
    [
        ("So $$a_1 * b_1 * c$$ holds.", 0),
        ("So\n$$\na\n- b\n=\nc\n$$\nholds.", 0),
        ("So\n\\begin{equation}a = b \\label{one}\\end{equation}", 0),
        ("So\n\\begin{align}\na &= b \\\\\nc &= d\n\\end{align}", 2),
        ("$$\\begin{aligned} a &< b \\\\ c &= d \\\\ e &= f \\end{aligned}$$", 3),
        ("\\begin{gather*} a \\\\ b \\end{gather*}", 2),
        ("> So\n> $$\n> a\n> $$", 0),
    ],
)
def test_a_displayed_formula_renders(source, rows):
    html, slips = markdown(source)
    assert (html.count('display="block"'), html.count("<mtr>"), slips) == (1, rows, ())
    assert not re.search(r"[$\\]|<em>|<li>|&amp;|&gt;|\(1\)", html)


@pytest.mark.parametrize(
    "source", ["`$a$`", "```\n$a$\n```", "    $a$", r"\$a\$", "$a\n\na$", "[x](/$a$)"]
)
def test_dollars_that_are_no_formula_stay(source):
    html, slips = markdown(source)
    assert (html.count("$"), "<math" in html, slips) == (2, False, ())


@pytest.fixture
def page(tmp_path, capsys):
    """Write one notebook as a page; returns its HTML and the warnings."""

    def write(*cells, outputs=()):
        notebooks = {"mine": save(tmp_path, "mine", *cells, parameters=None)}
        page = Page("page.html", "Title", ["mine"])
        Site(tmp_path, [page], notebooks, RECORD).write(page, {"mine": [list(outputs)]})
        return (tmp_path / "page.html").read_text("utf-8"), capsys.readouterr().err

    return write


@pytest.mark.parametrize("slip", ["$a_b_c$", r"$\frak{a$", r"$\fract{a}{b}$", r"$\frac{a}$"])
def test_a_slip_shows_its_source_and_warns_once_with_the_name(page, slip):
    html, warnings = page(text(f"One {slip} and $x$."), text(slip))
    assert (html.count(f">{slip}</code>"), html.count("<math")) == (2, 1)
    assert warnings.count(f"mine.ipynb: the formula {slip}") == 1


def test_pasted_and_relative_images_are_embedded(page, tmp_path):
    (tmp_path / "my plot.png").write_bytes(base64.b64decode(PNG))
    html, warnings = page(
        text("![pasted](attachment:image.png)", attachments={"image.png": {"image/png": PNG}}),
        text("![relative](../my%20plot.png) <img alt='tag' src='../my plot.png'>"),
    )
    assert (html.count(f'src="data:image/png;base64,{PNG}"'), warnings) == (3, "")


def shown(data, **metadata):
    return {"output_type": "display_data", "data": data, "metadata": metadata}


def test_a_figure_takes_its_alt_text_from_the_output_or_the_cell(page):
    figure = {"image/png": PNG, "text/plain": "<Figure>"}
    outputs = [shown(figure), shown(figure, alt="B"), shown(figure, **{"image/png": {"alt": "C"}})]
    html, _ = page(code("plot()", alt='"A"'), outputs=outputs)
    assert re.findall('<img alt="(.*?)"', html) == ["&quot;A&quot;", "B", "C"]


def test_what_a_page_cannot_show_is_replaced_by_a_line(page, tmp_path):
    outputs = [
        shown({"application/vnd.jupyter.widget-view+json": {}, "text/plain": "IntSlider()"}),
        shown({"application/javascript": "alert(1)"}),
        shown({"text/html": '<script src="plot.js"></script>'}),
    ]
    html, warnings = page("x", text("![a](gone.png) ![b](//localhost/b.png)"), outputs=outputs)
    assert html.count("This page cannot show") == warnings.count("mine.ipynb") == 5
    assert not re.search("<img|alert|plot.js", html)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    links = "[b](b.ipynb) [c](./c.ipynb#Fine-print) [home](home.ipynb#More) [none](other.ipynb)"
    cells = {
        "home": [text("# Top\n[c](c.ipynb)"), text("# More\nFolded", "fold"), text("# End\nOpen")],
        "a": [text(f"# First\n{links}\n## Fine print")],
        "b": [text("Untitled words")],
        "c": [text("# Third\nWords\n## Fine print\nSmall words")],
        "d": [text('# Fourth\n<p class="differs">Not as reported</p>')],
    }
    notebooks = {name: save(folder, name, *cells[name], parameters=None) for name in cells}
    pages = [Page("index.html", "I", ["home"]), Page("strata/s.html", "S", "abcd", folded="bcd")]
    site = Site(folder, pages, notebooks, RECORD, cautions=["Take <care>."])
    for page in pages:
        site.write(page, {name: [] for name in cells})
    return folder


def test_links_between_notebooks_lead_to_their_place_in_the_report(site):
    def links(path):
        return dict(re.findall(r'<a href="(.*?)">(\w+)</a>', path.read_text().split("<main>")[1]))

    assert links(site / "index.html") == {"strata/s.html#notebook-c": "c"}
    assert list(links(site / "strata/s.html").values()) == ["b", "c", "home"]
    assert "../index.html#more" in links(site / "strata/s.html")


def test_every_page_opens_with_the_cautions(site):
    assert "I Take <care>. Top" in page_text(site / "index.html")
    assert "S Take <care>. First" in page_text(site / "strata/s.html")


@pytest.mark.parametrize("scripts", [True, False])
def test_sections_are_folded_until_a_link_or_printing_unfolds_them(site, scripts):
    def visible():
        return [w for w in ("Untitled", "Small words", "Not as") if w in tab.inner_text("main")]

    with chromium(java_script_enabled=scripts) as browser:
        tab = browser.new_page()
        tab.goto((site / "index.html").as_uri())
        assert tab.inner_text("main").split()[3:8] == ["Top", "c", "More", "End", "Open"]
        tab.get_by_role("link", name="c", exact=True).click()
        tab.get_by_text("Small words").wait_for()
        assert visible() == ["Small words", "Not as"]
        tab.locator("nav").get_by_role("link", name="b", exact=True).click()
        assert visible() == ["Untitled", "Small words", "Not as"]
        tab.goto((site / "strata/s.html").as_uri())
        assert visible() == ["Not as"]
        tab.locator("main").get_by_role("link", name="c", exact=True).click()
        assert visible() == ["Small words", "Not as"]
        tab.emulate_media(media="print")
        assert visible() == ["Untitled", "Small words", "Not as"]
        if scripts:
            assert [faults(browser, path) for path in site.rglob("*.html")] == [[], []]
