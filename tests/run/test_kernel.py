"""The report runs a notebook as JupyterLab does, though on a kernel that is reused."""

import asyncio
from contextlib import closing

import pytest

from kcorlib.run.kernel import Kernel, NotebookError
from kcorlib.run.sources import Notebook
from tests.helpers import QUICK, count_table
from tests.run.notebooks import save

SMALL = QUICK | {"methods": ["none"]}
LOOK = """
import os, random, matplotlib.pyplot as plt, numpy, pandas, kcorlib.show.elements
print('left' in dir(), __import__('__main__').__spec__, os.path.basename(os.getcwd()))
print(pandas.Series([1 / 3]), numpy.ones(1) / 3, kcorlib.show.elements.MISSING)
print(random.random() == random.Random(1).random())
display(1 / 3)
plt.figure(figsize=(1, 1)).add_subplot()
2 / 3
1 / 7
"""
MEDDLE = """
%precision 2
%config InlineBackend.figure_format = 'svg'
%config InteractiveShell.ast_node_interactivity = 'all'
import os, random, matplotlib, numpy, pandas, kcorlib.show.elements
left = 1; matplotlib.rcParams['axes.grid'] = True; os.chdir('..'); random.seed(1)
pandas.options.display.precision = 1; numpy.set_printoptions(precision=1)
kcorlib.show.elements.MISSING = '?'
"""


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    with closing(Kernel(tmp_path_factory.mktemp("failures"))) as kernel:
        yield kernel
    asyncio.get_event_loop_policy().get_event_loop().close()
    asyncio.set_event_loop(None)


@pytest.fixture
def run(kernel, tmp_path, monkeypatch):
    """Run cells as a notebook of the user's, and return what they show."""
    monkeypatch.chdir(tmp_path)

    def run(*cells, given=None, **options):
        outputs = kernel.run(save(tmp_path, "mine", *cells, **options), given or {})
        return [output.get("data") or output["text"] for cell in outputs for output in cell]

    return run


def test_a_reused_kernel_gives_what_a_fresh_one_gives(run, kernel):
    def gamma():
        outputs = kernel.run(Notebook.named("gamma"), {"params": QUICK | {"methods": ["gamma"]}})
        return [output.get("data") for cell in outputs for output in cell]

    fresh = run(LOOK), gamma()
    assert "image/png" in fresh[0][-1]
    assert "<img" in str(fresh[1])
    run(MEDDLE)
    assert (run(LOOK), gamma()) == fresh


def test_a_module_and_a_file_beside_the_notebook_are_found_and_read_anew(run, tmp_path):
    (tmp_path / "notebooks").mkdir()
    (tmp_path / "notebooks" / "note.txt").write_text("beside")
    (tmp_path / "notebooks" / "helper.py").write_text("seen = []")
    cell = "import helper; helper.seen.append(open('note.txt').read()); print(helper.seen)"
    assert run(cell) == run(cell) == ["['beside']\n"]


def test_text_that_arrives_in_pieces_is_one_output_and_keeps_its_place(run):
    cell = "print('a', end='', flush=True); print('b', flush=True); display(1); print('c')"
    assert run(cell) == ["ab\n", {"text/plain": "1"}, "c\n"]


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("input('Your name?')", "asks for input"),
        ("import sys; sys.exit()", "called sys.exit"),
        ("import sys; sys.exit(0)", "called sys.exit"),
        ("exit()", "called sys.exit"),
        ("import sys; sys.exit(3)", "SystemExit: 3"),
    ],
)
def test_asking_for_input_or_exiting_is_a_failure(run, cell, cause):
    with pytest.raises(NotebookError, match=f"mine.ipynb .*{cause}"):
        run(cell, "print('the rest')")


def test_the_run_sets_its_own_parameters_and_leaves_the_others(run):
    given = {"label": "1950"}
    assert run("print(label, k)", parameters="label = 1; k = 2", given=given) == ["1950 2\n"]
    assert run("print(label)", parameters=None, given=given) == ["1950\n"]


def test_a_notebook_run_alone_says_which_data_it_has(run, tmp_path):
    def line(setup="", **given):
        load = "from kcorlib import load_study; study = load_study(data, params, shared)"
        return run(setup, load, given=given)[0]["text/plain"]

    count_table({"x": 1e-3}).to_csv(tmp_path / "counts.csv", index=False)
    assert line(dta="../counts.csv").startswith("Simulated data")
    assert line(data="../counts.csv") == "Data: counts.csv. Parameters: the defaults."
    (tmp_path / "kcor.yml").write_text("data: counts.csv")
    assert line() == "Data: counts.csv. Parameters: kcor.yml."
    (tmp_path / "other.yml").write_text("skip_weeks: 3")
    as_make_lab_does = "import os; os.environ.update(KCOR_PARAMS='other.yml', KCOR_DATA='')"
    assert line(as_make_lab_does).endswith("is described here. Parameters: other.yml.")
