"""What `kcor init` copies, and what becomes of the copies that an earlier release made."""

import re
import shutil
from pathlib import Path

import nbformat
import pytest

from kcorlib.project.notebooks import read_cells
from kcorlib.run.sources import Notebook
from tests.helpers import ROOT, contents, page_text
from tests.release.stored import RELEASES, each_release
from tests.run.notebooks import append, text
from tests.run.test_reuse import run  # noqa: F401  a report whose kernel is a stand-in

BUNDLED = sorted((ROOT / "notebooks").glob("*.ipynb"))


def outputs(path):
    return [output for cell in read_cells(path) for output in cell.get("outputs", ())]


def sources(path):
    return [cell["source"] for cell in read_cells(path)]


@pytest.mark.parametrize("path", BUNDLED, ids=lambda path: path.stem)
def test_stored_results_of_a_simulation_come_after_its_label(path):
    """If not, run `make notebooks`. The two cross-checks store results of real examples."""
    if path.stem == "validation":
        assert "Every number here comes from simulated cohorts" in sources(path)[0]
    elif path.stem not in ("survival", "competing_risks"):
        label = "".join(outputs(path)[0]["data"]["text/html"])
        assert "<b>Simulated data: no real person is described here.</b>" in label


def test_the_list_of_notebooks_names_each_of_them_and_init_copies_it(kcor, tmp_path):
    kcor("init", tmp_path)
    listed = re.findall(r"\]\((.*?)\)", (tmp_path / "notebooks" / "README.md").read_text("utf-8"))
    assert set(listed) == {path.name for path in BUNDLED}


def test_init_gives_unedited_notebooks_with_no_outputs(kcor, tmp_path):
    assert kcor("init", tmp_path)[::2] == (0, "")
    for source in BUNDLED:
        copy = tmp_path / "notebooks" / source.name
        nbformat.validate(nbformat.read(copy, as_version=4))
        assert (outputs(copy), sources(copy)) == ([], sources(source))
        assert not Notebook(copy, copy.read_bytes()).edited
    assert kcor("init", tmp_path)[::2] == (0, "")


def test_a_report_says_which_copies_are_old_and_what_they_lack(run, kcor):  # noqa: F811
    shutil.copytree(RELEASES[0] / "notebooks", "notebooks", dirs_exist_ok=True)
    append("notebooks/input.ipynb", text("A sentence of my own."))
    messages = run()[1]
    (old,) = (line for line in messages.splitlines() if "from an earlier release" in line)
    assert ("overview.ipynb" in old, "input.ipynb" in old) == (True, False)
    assert [line[:22] for line in messages.splitlines() if "Using" in line] == [
        "Using your input.ipynb"
    ]
    assert "  overview.ipynb lacks the section" in messages
    assert "Your input.ipynb lacks the section" in messages
    assert "“Is the quiet window quiet?”" in messages
    assert "`kcor init --update` replaces them" in messages
    assert "from an earlier release of kcorlib" in page_text(Path("out/index.html"))

    kcor("init", "--update")
    assert "earlier release" not in run()[1] + page_text(Path("out/index.html"))


def test_alt_text_is_an_edit_that_update_keeps(kcor, tmp_path):
    path = shutil.copytree(RELEASES[-1] / "notebooks", tmp_path / "notebooks") / "data.ipynb"
    notebook = nbformat.read(path, as_version=4)
    [cell for cell in notebook.cells if cell.cell_type == "code"][-1].metadata.alt = "Two curves"
    nbformat.write(notebook, path)
    before = path.read_bytes()
    kcor("init", "--update", tmp_path)
    assert path.read_bytes() == before
    assert not Notebook(path, before).own_code


@each_release
def test_update_replaces_the_copies_that_were_never_edited_and_no_others(kcor, tmp_path, release):
    folder = shutil.copytree(release / "notebooks", tmp_path / "notebooks")
    append(folder / "gamma.ipynb", text("A sentence of my own."))
    (folder / "sin.ipynb").write_text("{ cut short")
    only_run = nbformat.read(folder / "overview.ipynb", as_version=4)
    next(cell for cell in only_run.cells if cell.cell_type == "code").execution_count = 7
    nbformat.write(only_run, folder / "overview.ipynb")
    before = contents(folder)

    kcor("init", tmp_path)
    assert before.items() <= contents(folder).items()
    status, _, messages = kcor("init", "--update", tmp_path)
    assert (status, messages.count("Kept your")) == (0, 2)
    for source in BUNDLED:
        if source.stem in ("gamma", "sin"):
            assert contents(folder)[source.name] == before[source.name]
        else:
            assert sources(folder / source.name) == sources(source)
