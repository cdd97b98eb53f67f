import shutil

import pytest

from kcorlib import InputError
from kcorlib.project.notebooks import bundled, notebook_path
from tests.release.stored import each_release
from tests.run.notebooks import save

OURS = bundled("notebooks") / "data.ipynb"


@each_release
@pytest.mark.parametrize("start", [".", "notebooks"])
@pytest.mark.parametrize("kept", ["*.ipynb", "data.ipynb"])
def test_the_copies_of_a_release_are_used(tmp_path, monkeypatch, release, start, kept):
    (tmp_path / "notebooks").mkdir()
    for path in (release / "notebooks").glob(kept):
        shutil.copy(path, tmp_path / "notebooks")
    monkeypatch.chdir(tmp_path / start)
    assert notebook_path("data") == tmp_path / "notebooks" / "data.ipynb"


@pytest.mark.parametrize(
    ("cell", "parameters"),
    [("print('diary')", None), ("print(data)", "data = 'a.csv'"), ("import kcorlib", None)],
)
def test_an_unrelated_notebook_is_passed_over(tmp_path, monkeypatch, cell, parameters):
    save(tmp_path, "data", cell, parameters=parameters)
    monkeypatch.chdir(tmp_path)
    assert notebook_path("data") == OURS


@pytest.mark.parametrize("name", ["../data", "absent"])
def test_a_name_that_leads_nowhere_is_refused(name):
    with pytest.raises(InputError, match=name):
        notebook_path(name)
