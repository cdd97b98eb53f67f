"""The report runs a notebook as JupyterLab does, and a user's in a process of its own."""

import json
import os

import pytest

from kcorlib import load_study
from kcorlib.base.errors import RunError
from kcorlib.run import launcher
from kcorlib.run.kernels import Kernels
from kcorlib.run.sources import SHIPPED, Notebook
from tests.helpers import QUICK, count_table
from tests.run.notebooks import code, save, shipped_digests

LOOK = """
import os, matplotlib.pyplot as plt, pandas, kcorlib.show.common.elements
print('left' in dir(), __import__('__main__').__spec__, os.path.basename(os.getcwd()))
print(pandas.Series([1 / 3]), kcorlib.show.common.elements.MISSING, plt.rcParams['lines.linewidth'])
plt.figure(figsize=(1, 1)).add_subplot();
"""
MEDDLE = """
import multiprocessing, os, matplotlib, numpy, pandas, kcorlib.show.common.elements
matplotlib.use('Agg'); matplotlib.rcParams['axes.grid'] = True
matplotlib.colormaps.register(matplotlib.colormaps['gray'], name='mine')
multiprocessing.set_start_method('spawn')
left = 1; os.chdir('..'); pandas.options.display.precision = 1
kcorlib.show.common.elements.MISSING = '?'
numpy.random.random()
"""


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    (folder / "notebooks").mkdir()
    (folder / "notebooks" / "matplotlibrc").write_text("lines.linewidth: 7")
    count_table({"x": 1e-3}).to_csv(folder / "counts.csv", index=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        yield folder


@pytest.fixture(scope="module")
def kernels(project):
    modules = ["kcorlib.study", "kcorlib.show.common.style"]
    with launcher.Launcher(modules) as started, Kernels(started, 1, project) as kernels:
        yield kernels


def shown(kernels, notebook, given=None):
    (outputs,) = kernels.map(lambda task: kernels.run(task, given or {}), [notebook])
    return [o.get("data") or o.get("text") or o["ename"] for cell in outputs for o in cell]


@pytest.fixture
def run(kernels, project):
    """Run cells as a notebook of the user's, and return what they show."""

    def run(*cells, given=None, **options):
        return shown(kernels, save(project, "mine", *cells, **options), given)

    return run


def test_the_list_of_shipped_notebooks_is_up_to_date():
    """If not, run `make notebooks`, or `python tests/refresh_notebooks.py shipped`."""
    assert json.loads(SHIPPED.read_text()) == shipped_digests()


def test_nothing_that_a_users_notebook_does_reaches_another(run, kernels):
    def gamma():
        return shown(kernels, Notebook.named("gamma"), {"params": QUICK | {"methods": ["gamma"]}})

    fresh = run(LOOK), gamma()
    assert "image/png" in fresh[0][-1]
    assert "".join(fresh[0][:-1]).endswith(" 7.0\n")  # from the matplotlibrc
    assert "<img" in str(fresh[1])
    assert run(MEDDLE) != run(MEDDLE)  # each draws its own random number
    assert (run(LOOK), gamma()) == fresh


def test_kernels_start_where_a_process_cannot_be_forked(project, monkeypatch):
    monkeypatch.setattr(launcher, "FORKS", False)
    notebook = save(project, "mine", "import os; print(os.getpid(), os.getppid())")
    with launcher.Launcher() as started, Kernels(started, 1, project) as kernels:
        first, second = (shown(kernels, notebook)[0].split() for _ in range(2))
    assert first[0] != second[0]
    assert first[1] == second[1] == str(os.getpid())


def test_what_lies_beside_the_notebook_is_read_anew_and_imports_are_noted(run, kernels, project):
    (project / "notebooks" / "note.txt").write_text("beside")
    (helper := project / "notebooks" / "helper.py").write_text("import tqdm; seen = []")
    cell = "import helper; helper.seen.append(open('note.txt').read()); helper.seen"
    assert run(cell) == run(cell) == [{"text/plain": "['beside']"}]
    assert (kernels.imports["helper"], kernels.imports["tqdm"]) == (str(helper), "")


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("input('Your name?')", "asks for input"),
        ("import sys; sys.exit(0)", "called sys.exit"),
        ("exit()", "called sys.exit"),
        ("import sys; sys.exit(3)", "SystemExit: 3"),
        ("import matplotlib.pyplot as plt; plt.title('$x^$');", "failed with ValueError: x"),
    ],
)
def test_a_failure_is_named(run, cell, cause):
    with pytest.raises(RunError, match=f"mine.ipynb .*{cause}"):
        run(cell, "print('the rest')")


def test_a_cell_that_is_meant_to_raise_does_not_fail_the_run(run):
    assert run(code("1 / 0", "raises-exception"), "2") == ["ZeroDivisionError", {"text/plain": "2"}]


def test_the_run_sets_its_own_parameters_and_leaves_the_others(run):
    given = {"label": "1950"}
    assert run("print(label, k)", parameters="label = 1; k = 2", given=given) == ["1950 2\n"]
    assert run("print(label)", parameters=None, given=given) == ["1950\n"]


def test_a_notebook_run_alone_says_which_data_it_has(run):
    lines = run(
        "import os, pathlib; from kcorlib import load_study; load_study();",
        "load_study('../counts.csv');",
        "pathlib.Path('../kcor.yml').write_text('data: counts.csv'); load_study();",
        "pathlib.Path('../kcor.yml').rename('../other.yml').write_text('skip_weeks: 3');",
        "os.environ.update(KCOR_PARAMS='other.yml', KCOR_DATA=''); load_study();",  # as in make lab
    )
    assert [line["text/plain"] for line in lines] == [
        "Simulated data: no real person is described here. Parameters: the defaults.",
        "Data: counts.csv. Parameters: the defaults.",
        "Data: counts.csv. Parameters: kcor.yml.",
        "Simulated data: no real person is described here. Parameters: other.yml.",
    ]


def test_in_a_report_a_bare_load_study_has_the_runs_data(run, kernels, project):
    data = str(project / "counts.csv")
    load_study(data, QUICK | {"methods": "none", "skip_weeks": 5}).share(
        kernels.launcher.shared, data
    )
    look = "s = load_study({}); print(s.provenance.name, s.params.skip_weeks)"
    calls = [look.format(given) for given in ("", "params={'skip_weeks': 3}")]
    lines = run("from kcorlib import load_study", *calls)
    (kernels.launcher.shared / "study.pickle").unlink()
    assert (lines[0], lines[-1]) == ("counts.csv 5\n", "counts.csv 3\n")
