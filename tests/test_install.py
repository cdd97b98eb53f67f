"""The package as users get it: installed into a new environment, away from the checkout."""

import os
import shutil
import subprocess
import sys
import venv

import pytest

from tests.browser import chromium, faults
from tests.helpers import ROOT, page_text
from tests.run.notebooks import append, code, save, text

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


def test_make_leaves_an_environment_that_pip_finds_consistent(tmp_path):
    names = run("git", "ls-files", "--", ".", ":!tests", ":!docs", cwd=ROOT).splitlines()
    for name in names:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)
    run("make", ".venv/ready", f"PYTHON={sys.executable}", cwd=tmp_path)
    assert run(tmp_path / ".venv/bin/pip", "check") == "No broken requirements found."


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
