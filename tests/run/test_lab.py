"""JupyterLab itself: a user's first minutes in it, and what it shows beside what a page shows."""

import subprocess
import sys

import pytest

from kcorlib.cli import main
from tests.run.awkward import save_awkward
from tests.run.lab import choose_run_all, jupyterlab, save_until


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    main(["init", str(folder)])
    (folder / "kcor.yml").write_text("replicates: 39\nplacebo_splits: 0\nsensitivity: false\n")
    save_awkward(folder)
    return folder


@pytest.fixture(scope="module")
def run_all(project):
    """Open a notebook in a new tab, and choose Run All."""

    def run(name):
        tab = open_tab(f"lab/tree/{name}.ipynb")
        choose_run_all(tab)
        return tab

    with jupyterlab(project) as open_tab:
        yield run


def test_run_all_in_jupyterlab_draws_the_gamma_figure(run_all):
    tab = run_all("gamma")
    figure = tab.locator(".jp-OutputArea img").first
    figure.wait_for()
    assert figure.get_attribute("alt").startswith("Observed (solid) and fitted (dashed)")
    assert figure.evaluate("image => image.decode().then(() => image.naturalWidth)") > 100
    first = tab.locator(".jp-OutputArea-output").first.inner_text()
    assert first == "Simulated data: no real person is described here. Parameters: kcor.yml."
    tab.close()


# What a reader sees in the elements that `scope` selects. A formula is its glyphs and its lines.
SEEN = r"""scope => {
  const all = (selector) => [...document.querySelectorAll(`:is(${scope}) :is(${selector})`)];
  const words = (element) => {
    const copy = element.cloneNode(true);
    for (const e of copy.querySelectorAll("mjx-container, .jp-InternalAnchorLink")) e.remove();
    return copy.textContent.replace(/\s+/g, " ").trim();
  };
  const formulas = all("mjx-container").map((formula) => {
    const glyphs = [...formula.querySelectorAll("mjx-c, use[data-c]")];
    const codes = glyphs.map((g) => g.dataset.c ?? g.className.match(/mjx-c([\dA-F]+)/)[1]);
    const letters = codes.map((code) => String.fromCodePoint(parseInt(code, 16)));
    const equals = glyphs.filter((_, i) => letters[i] === "=");
    const tops = equals.map((glyph) => glyph.getBoundingClientRect().top);
    const lines = tops.filter((top, i) => !i || Math.abs(top - tops[i - 1]) > 8).length;
    return [letters.filter((letter) => /[\p{Ll}\p{Lu}\p{N}]/u.test(letter)).sort().join(""), lines];
  });
  const scrolls = (e) =>
    !!e && e.scrollWidth > e.clientWidth + 1 && /auto|scroll/.test(getComputedStyle(e).overflowX);
  return {
    formulas,
    prose: all("p, li, h1, h2").map(words).filter(Boolean),
    links: all("a[href^=http], a[href^=mailto]").map((a) => a.href),
    boxes: all(".alert").map((box) => [words(box), getComputedStyle(box).backgroundColor]),
    ticks: all("input[type=checkbox]").map((box) => box.checked),
    styled: all("del, strong, sub, code, blockquote").map((e) => [e.tagName, words(e)]),
    cells: all("td").map((td) => [words(td), getComputedStyle(td).textAlign.endsWith("right")]),
    scrolling: all("table").map((t) => scrolls(t) || scrolls(t.closest(".jp-OutputArea-output"))),
    printed: all("pre:not(.error, .highlight *, [data-mime-type*=stderr] *)").map(words),
    images: all("img").map((image) => [image.naturalWidth, image.naturalHeight]),
  };
}"""


def test_a_page_shows_what_jupyterlab_shows(run_all, project):
    lab = run_all("awkward")
    lab.locator(".jp-OutputArea").get_by_text("division by zero").wait_for()
    lab.locator(".jp-OutputArea mjx-container").nth(3).wait_for()
    path = project / "notebooks" / "awkward.ipynb"
    save_until(lab, path, "ZeroDivisionError")
    command = [sys.executable, "-m", "nbconvert", "--to", "html", "--template", "kcor", path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, "cannot" in done.stderr) == (0, False), done.stderr
    page = lab.context.new_page()
    page.goto(path.with_suffix(".html").as_uri())
    page.evaluate("document.querySelector('h1').remove()")

    there = lab.evaluate(SEEN, ".jp-MarkdownOutput, .jp-OutputArea-output")
    here = page.evaluate(SEEN, "main")
    assert all(here.values())
    assert ["𝑎𝑏𝑐𝑑", 2] in here["formulas"]
    assert ["They differ.", "rgb(255, 205, 210)"] in there["boxes"]
    assert here == there
    assert "ZeroDivisionError: division by zero" in page.inner_text("main")
