"""What a page makes of formulas, images, outputs, links and folds. No kernel is needed."""

import base64
import re
from html import escape

import pandas as pd
import pytest
from nbconvert import HTMLExporter

from kcorlib.run.pages.export import export_cells, write_page
from kcorlib.run.pages.site import Site
from kcorlib.run.plan import Page
from tests.browser import chromium, faults
from tests.helpers import page_text
from tests.run.notebooks import code, save, text

PNG = "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJ"
PNG += "AAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg=="


def write(folder, site, page, outputs=()):
    """Write a page whose notebooks each have these outputs in their first code cell."""
    parts = {name: site.notebooks[name] for name in page.notebooks}
    cells = {name: export_cells(n.node([list(outputs)]), n.path) for name, n in parts.items()}
    write_page(folder, site.layout(page, cells))
    return [warning for part in cells.values() for warning in part.warnings]


@pytest.fixture
def page(tmp_path):
    """Write one notebook as a page; returns the HTML of its cells, and the warnings."""

    def one(*cells, outputs=()):
        notebooks = {"mine": save(tmp_path, "mine", *cells, parameters=None)}
        page = Page("page.html", "Title", ["mine"])
        warnings = write(tmp_path, Site([page], notebooks=notebooks), page, outputs)
        html = (tmp_path / "page.html").read_text("utf-8")
        return re.search("(?s)<main>.*</main>", html)[0], "\n".join(warnings)

    return one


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
        (r"So \\[ a \\]", 0),
        (r"$$\require{cancel} \cancel{a}$$", 0),
        (r"$$a=b \\ c=d$$", 2),
        (r"\begin{equation} a=b \\ c=d \\ \end{equation}", 2),
        ("| p |\n|---|\n| $$P(a|b)$$ |", 0),
    ],
)
def test_a_displayed_formula_renders(page, source, rows):
    html, warnings = page(text(source))
    assert (html.count('display="true"'), html.count("<mtr>"), warnings) == (1, rows, "")
    assert not re.search(r"[$\\]|<em>|<li>|&amp;|&gt;|\(1\)", html)


@pytest.mark.parametrize(
    "source",
    [
        *("`$a$`", "```\n$a$\n```", "> ```r\n> $a$\n>\n> ```", "    $a$", "$a\n\na$", "[x](/$a$)"),
        *(r"\$a\$", r"\\$a\\$", r"\\\$a\\\$"),
    ],
)
def test_dollars_that_are_no_formula_stay(page, source):
    html, warnings = page(text(source))
    assert (html.count("$"), "<math" in html, "\\" in html, warnings) == (2, False, False, "")


@pytest.mark.parametrize(
    "slip", ["$a_b_c$", r"$\frak{a$", r"$\fract{a}{b}$", r"$\frac{a}$", r"$\eqref{none}$"]
)
def test_a_slip_shows_its_source_and_warns_with_the_name(page, slip):
    html, warnings = page(text(f"One {slip} and $x$."))
    assert (html.count(f">{slip}</code>"), html.count("<math")) == (1, 1)
    assert f"mine.ipynb: the formula {slip} cannot be typeset (" in warnings


def test_a_macro_and_a_label_hold_throughout_their_notebook_and_no_further(page):
    cells = r"$\newcommand{\R}{\mathbb R}$ See \eqref{e}.", r"$$x \in \R \tag{7} \label{e}$$"
    html, warnings = page(*map(text, cells))
    assert (html.count("<mtext>(7)</mtext>"), "double-struck" in html, warnings) == (2, True, "")
    target = re.search('<a href="#(.*?)"', html)[1]
    assert f'id="{target}"' in html
    assert "Undefined control sequence" in page(text(r"$\R$"))[1]


def test_a_label_in_a_table_runs_no_script_though_it_holds_a_formula(page):
    label = r"<script>&lt; $\href{javascript:alert(1)}{x} \text{<script>}$ $<script>_a_b$"
    html, _ = page("x", outputs=[shown({"text/html": f"<td>{escape(label)}</td>"})])
    assert ("javascript" in html, "<script" in html, html.count("<math")) == (False, False, 1)
    assert "&lt;script&gt;&amp;lt;" in html


def test_headings_in_a_row_each_keep_their_text_and_get_an_id(page):
    html, _ = page(text("# One & *all*\n\n## Two\n\nText"))
    expected = '<h2 id="one-all">One &amp; <em>all</em></h2><h3 id="two">Two</h3><p>Text</p>'
    assert expected in html.replace("\n", "")


def test_a_bare_address_is_a_link_in_text_and_in_what_is_printed(page):
    printed = {"output_type": "stream", "name": "stdout", "text": "<At https://b.example/?a&b.>"}
    prose = text("See https://a.example/x_y_z, or www.c.example. Not `www.d.example`.")
    html, _ = page("x", prose, outputs=[printed])
    links = ["https://b.example/?a&amp;b", "https://a.example/x_y_z", "http://www.c.example"]
    assert re.findall('href="(.*?)"', html) == links


def test_a_page_with_a_styled_table_is_the_same_each_time(page):
    tables = [pd.DataFrame({"a": [1]}).style.highlight_max().to_html() for _ in range(2)]
    first, second = (page("x", outputs=[shown({"text/html": table})])[0] for table in tables)
    assert (tables[0] == tables[1], first == second) == (False, True)
    assert re.search(r'(?s)#(T_\w+_row0_col0) \{.*id="\1"', first)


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
    images = text("![a](gone.png) ![b](//localhost/b.png) ![c](attachment:gone.png)")
    html, warnings = page("x", images, outputs=outputs)
    assert html.count("This page cannot show") == warnings.count("mine.ipynb") == 6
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
    site = Site(pages, title="I", cautions=["Take <care>."], notebooks=notebooks)
    for page in pages:
        write(folder, site, page)
    return folder


def test_a_notebook_converted_alone_is_labelled_by_the_data_that_it_loaded(tmp_path):
    notebook = save(tmp_path, "mine", "load_study()", code("secret", "hide"), parameters=None)
    announced = shown({"text/plain": "Data"}, kcor={"name": "simulated", "simulated": True})
    html, _ = HTMLExporter(template_name="kcor").from_notebook_node(notebook.node([[announced]]))
    assert ('class="labels">Simulated data' in html, "secret" in html) == (True, False)


def test_links_between_notebooks_lead_to_their_place_in_the_report(site):
    def links(path):
        return dict(re.findall(r'<a href="(.*?)">(\w+)</a>', path.read_text().split("<main>")[1]))

    assert links(site / "index.html") == {"strata/s.html#notebook-c": "c"}
    assert list(links(site / "strata/s.html").values()) == ["b", "c", "home"]
    assert "../index.html#more" in links(site / "strata/s.html")


def test_every_page_opens_with_the_title_and_the_cautions(site):
    assert "I Take <care>. Top" in page_text(site / "index.html")
    assert "I S Take <care>. First" in page_text(site / "strata/s.html")
    assert page_text(site / "strata/s.html").startswith("S · I")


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
