"""JupyterLab itself: a user's first minutes in it, and what it shows beside what a page shows."""

import json
import os
import secrets
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

from kcorlib.cli import main
from tests.browser import chromium
from tests.run.awkward import save_awkward


@contextmanager
def jupyterlab(folder):
    """A JupyterLab that listens on loopback and contacts nothing, as a form for its addresses."""
    token = secrets.token_hex()
    private = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    environment = os.environ | {name: str(folder / "home" / name) for name in private}
    environment |= {"JUPYTER_TOKEN": token, "JUPYTER_PREFER_ENV_PATH": "1"}
    options = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        "--port=0",
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
        "--ServerApp.jpserver_extensions=jupyter_lsp=False",
    ]
    off = ["@jupyterlab/extensionmanager-extension", "@jupyterlab/apputils-extension:announcements"]
    config = folder / "home" / "JUPYTER_CONFIG_DIR" / "labconfig" / "page_config.json"
    config.parent.mkdir(parents=True)
    config.write_text(json.dumps({"disabledExtensions": dict.fromkeys(off, True)}))
    with (folder / "lab.log").open("w") as log:
        command = [sys.executable, "-m", "jupyterlab", *options, "notebooks"]
        server = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
    try:
        while not (started := list(folder.glob("home/*/jpserver-*-open.html"))):
            assert server.poll() is None, (folder / "lab.log").read_text()
            time.sleep(0.1)
        port = json.loads(next(started[0].parent.glob("jpserver-*.json")).read_text())["port"]
        yield f"http://127.0.0.1:{port}/lab/tree/{{}}.ipynb?reset&token={token}"
    finally:
        server.terminate()
        server.wait()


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
        tab = browser.new_page()
        tab.set_default_timeout(120_000)
        tab.goto(address.format(name))
        tab.get_by_text("Python 3 (ipykernel) | Idle").wait_for()
        tab.get_by_role("menuitem", name="Run", exact=True).click()
        tab.locator('.lm-Menu [data-command="runmenu:run-all"]').click()
        return tab

    tall = {"width": 1280, "height": 6000}  # JupyterLab draws only the cells that are in view
    with jupyterlab(project) as address, chromium(offline=False, viewport=tall) as browser:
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
    lab.keyboard.press("ControlOrMeta+s")
    path = project / "notebooks" / "awkward.ipynb"
    while "ZeroDivisionError" not in path.read_text("utf-8"):
        lab.wait_for_timeout(100)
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
