"""The package as users get it: installed into a new environment, away from the checkout."""

import os
import re
import subprocess
import sys
import venv
from pathlib import Path

import pytest

from kcorlib.project.notebooks import read_cells
from tests.browser import chromium, faults
from tests.helpers import ROOT, page_text
from tests.run.lab import choose_run_all, jupyterlab, save_until
from tests.run.notebooks import append, code, save, text
from tests.tutorial import TEXT

pytestmark = pytest.mark.install


def run(*command, cwd=None):
    done = subprocess.run([str(part) for part in command], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("install")
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=ROOT)
    venv.create(folder / "env", with_pip=True)
    scripts = folder / "env" / ("Scripts" if os.name == "nt" else "bin")
    wheel = next(folder.glob("*.whl"))
    run(scripts / "pip", "install", "--no-compile", "-c", ROOT / "requirements.lock", wheel)
    return scripts


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """A fresh clone of what is committed, with what `make report` installs."""
    folder = tmp_path_factory.mktemp("clone")
    run("git", "clone", ROOT, folder)
    run("make", ".venv/ready", f"PYTHON={sys.executable}", cwd=folder)
    return folder


def test_make_leaves_an_environment_that_pip_finds_consistent(clone):
    assert run(clone / ".venv/bin/pip", "check") == "No broken requirements found."


def test_make_lab_opens_the_list_of_notebooks_whose_links_open_them(clone):
    with jupyterlab(clone, ["make", "lab"]) as open_tab:
        tab = open_tab("")
        tab.locator(".jp-MarkdownViewer").get_by_role("link", name="summary").first.click()
        tab.locator(".jp-OutputArea").get_by_text("Simulated data: no real person").wait_for()
    assert run("git", "status", "--porcelain", "--", "notebooks", cwd=clone) == ""


def test_the_tutorials_registry_and_its_edit_in_jupyterlab(clone, tmp_path, monkeypatch):
    """`test_tutorial.py` makes the earlier reports, and makes this edit with sed."""
    run("make", ".venv/ready-lab", cwd=clone)
    monkeypatch.setenv("PATH", f"{clone / '.venv/bin'}{os.pathsep}{os.environ['PATH']}")
    *blocks, edit, last_report = re.findall(r"```sh\n(.*?)```", TEXT, re.S)
    for block in blocks:
        if "kcor report" not in block:
            run("sh", "-ec", block, cwd=tmp_path)
    before, after, file = re.fullmatch(r"sed \S+ 's/(.*)/(.*)/' (\S+)\n", edit).groups()
    (source,) = (c["source"] for c in read_cells(tmp_path / file) if before in c["source"])

    with jupyterlab(tmp_path, ["jupyter", "lab", file]) as open_tab:
        tab = open_tab(f"lab/tree/{Path(file).name}")
        shown = tab.locator(".jp-OutputArea")
        choose_run_all(tab)
        shown.get_by_text("Parameters: kcor.yml").wait_for()
        shown.get_by_text("Stratum: Age-standardized").wait_for()
        tab.locator(".jp-InputPrompt").get_by_text("[*]").first.wait_for(state="detached")
        assert shown.locator("table").count() > 0
        assert shown.locator(".alert-danger, [data-mime-type*=stderr]").count() == 0
        tab.locator(".jp-CodeCell .cm-content").filter(has_text=before).click()
        tab.keyboard.press("ControlOrMeta+a")
        tab.keyboard.insert_text(source.replace(before, after))
        choose_run_all(tab)
        shown.locator(".alert-danger").get_by_text("and the report differ").wait_for()
        save_until(tab, tmp_path / file, "and the report differ")

    run("sh", "-ec", last_report, cwd=tmp_path)
    (page,) = tmp_path.glob("*/strata/*.html")
    assert "and the report differ" in page_text(page)
    assert f"come with kcorlib: {Path(file).name}" in page_text(page)


@pytest.mark.parametrize("command", ["report --params few.yml", "survival", "competing-risks"])
def test_a_command_runs_from_the_wheel_and_its_pages_have_no_fault(scripts, tmp_path, command):
    (tmp_path / "few.yml").write_text(
        "strata: [1940, standardized]\nreplicates: 39\nplacebo_splits: 39\n"
    )
    index = tmp_path / run(scripts / "kcor", *command.split(), cwd=tmp_path)
    assert index.is_file()
    with chromium() as browser:
        assert [f for page in index.parent.rglob("*.html") for f in faults(browser, page)] == []


def test_the_wheel_installs_the_template(scripts, tmp_path):
    path = save(tmp_path, "mine", text("# Mine\n$x$")).path
    run(scripts / "jupyter", "nbconvert", "--to", "html", "--template", "kcor", path)
    assert "Show code mine Mine x" in page_text(path.with_suffix(".html"))


def test_from_a_git_url_edited_notebooks_run_on_that_interpreter(scripts, tmp_path):
    run(scripts / "pip", "install", "--force-reinstall", "--no-deps", f"git+{ROOT.as_uri()}")
    run(scripts / "kcor", "init", tmp_path)
    append(tmp_path / "notebooks" / "overview.ipynb", code("__import__('sys').prefix"))
    (tmp_path / "quick.yml").write_text("strata: [1940]\nmethods: [none]\nreplicates: 0\n")
    index = run(scripts / "kcor", "report", "--params", "quick.yml", cwd=tmp_path)
    assert repr(str(scripts.parent)) in page_text(tmp_path / index)
    assert (tmp_path / "params" / "example.yml").is_file()
