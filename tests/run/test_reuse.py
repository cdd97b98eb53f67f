"""A run reuses only what cannot have changed, and says whatever it overrides or passes over.

The kernel is a stand-in that notes which notebooks it is asked to run.
"""

import hashlib
import json
import ntpath
import os
import pickle
import shutil
import stat
import subprocess
from contextlib import nullcontext
from importlib.metadata import version
from pathlib import Path

import nbformat
import pytest

from kcorlib.cohorts.params import Params
from kcorlib.project.files import path_from
from kcorlib.project.notebooks import PACKAGE
from kcorlib.run import cache
from kcorlib.run.kernels import Kernels
from kcorlib.run.launcher import Launcher
from kcorlib.run.sources import Notebook
from kcorlib.study import study
from tests.helpers import QUICK, ROOT, contents, count_table, page_text, write_inputs
from tests.run.notebooks import append, code, save, text

RUN = ["--data", "data.csv", "--params", "params.yml", "--out", "out"]
PARAMS = QUICK | {"methods": ["none"]}
METHOD = """
from pathlib import Path
import tqdm
from steps import POWER
def normalize(deaths, at_risk, design):
    slope = float((Path("inputs") / "slope.txt").read_text())
    return (deaths / at_risk * slope**design.t).cumsum() ** POWER
"""
PAGE = Path("out/strata/2021-W24_x.html")


@pytest.fixture
def run(kcor, tmp_path, monkeypatch):
    """Run a command in a new project; returns what was computed or executed, and the messages."""
    done, analyse = [], study.analyse

    def analysing(wanted, *others):
        if wanted:
            done.append("estimates")
        return analyse(wanted, *others)

    def executing(kernel, notebook, parameters, about=""):
        done.append(notebook.name)
        cells = [cell for cell in notebook.cells if cell["cell_type"] == "code"]
        outputs = [[] for _ in cells]
        if notebook.name == "summary":
            outputs[-1].append({"output_type": "stream", "name": "stderr", "text": "Careful"})
        return outputs

    def run(command="report", *more):
        done.clear()
        status, _, messages = kcor(command, *RUN, *more)
        assert status == 0, messages
        return set(done), messages

    monkeypatch.setattr(study, "analyse", analysing)
    monkeypatch.setattr(Kernels, "run", executing)
    monkeypatch.setattr(Kernels, "alone", lambda kernels: nullcontext())
    monkeypatch.setattr(Launcher, "start", lambda launcher: None)
    monkeypatch.chdir(tmp_path)
    kcor("init")
    write_inputs(tmp_path, count_table({"x": 1e-3}), **PARAMS)
    return run


def choose(**params):
    Path("params.yml").write_text(json.dumps(PARAMS | params))


@pytest.fixture
def own_method(run, tmp_path):
    save(tmp_path, "mine", code(METHOD, "method"))
    Path("notebooks/steps.py").write_text("POWER = 1")
    Path("notebooks/inputs").mkdir()
    Path("notebooks/inputs/slope.txt").write_text("1")
    choose(methods=["mine"])


def test_a_link_that_leads_nowhere_is_named_and_no_other(run, tmp_path):
    sound = ["../tables/kcor.csv", "../index.html#top", "../repeat/", "gamma.ipynb", "mailto:a"]
    links = " ".join(f"[a]({address})" for address in [*sound, "protocl.pdf", "tables/kcor.csv"])
    save(tmp_path, "notes", text(links))
    choose(extra_notebooks=["notes"])
    dead = [line.split()[5] for line in run()[1].splitlines() if "leads nowhere" in line]
    assert dead == ["protocl.pdf", "tables/kcor.csv"]


def test_each_edit_repeats_what_it_may_touch_and_no_more(run, tmp_path, monkeypatch):
    everything = run()[0]
    assert everything >= {"estimates", "overview", "input", "summary", "kcor"}
    assert "Nothing has changed" in run()[1]
    PAGE.write_text("damaged")
    assert (run()[0], "What needs assumptions" in page_text(PAGE)) == (set(), True)

    Path("notebooks/map.svg").write_text("<svg></svg>")
    append("notebooks/kcor.ipynb", text("A new sentence. ![A map](map.svg)"))
    done, messages = run()
    assert (done, "A new sentence." in page_text(PAGE)) == (set(), True)
    assert "summary.ipynb, for the stratum 'x, enrolled 2021-W24', warns: Careful" in messages
    before = PAGE.read_text("utf-8")
    Path("notebooks/map.svg").write_text("<svg/>")
    assert (run()[0], PAGE.read_text("utf-8") == before) == (set(), False)

    append("notebooks/data.ipynb", code("1 + 1"))
    assert run()[0] == run()[0] == {"data"}  # who knows what it reads?
    Path("notebooks/matplotlibrc").write_text("axes.grid: True")
    assert run()[0] == everything - {"estimates"}

    Path("packages/seaborn-1.0.dist-info").mkdir(parents=True)
    monkeypatch.syspath_prepend("packages")
    assert run()[0] == everything
    count_table({"x": 2e-3}).to_csv("data.csv", index=False)
    assert run()[0] == everything
    assert run("report", "--quiet-window", "2023-01:2023-52")[0] == everything
    assert run("report", "--fresh")[0] == everything
    shutil.copytree(PACKAGE, "library", ignore=shutil.ignore_patterns("__pycache__"))
    with Path("library/methods/none.py").open("a") as file:
        file.write("\n")
    monkeypatch.setattr("kcorlib.run.record.PACKAGE", tmp_path / "library")
    assert run()[0] == everything


def test_a_report_reuses_the_estimates_of_the_tables(run):
    assert run("tables")[0] == {"estimates"}
    assert "estimates" not in run()[0]


def test_a_users_method_is_always_run_again_and_its_imports_are_recorded(run, kcor, own_method):
    everything, first = run()[0], Path("out/tables/kcor.csv").read_bytes()
    record = json.loads(Path("out/run.json").read_text())
    assert record["versions"]["tqdm"] == version("tqdm")
    assert record["notebooks"]["steps.py"] == hashlib.sha256(b"POWER = 1").hexdigest()
    assert (run("tables")[0], PAGE.exists()) == ({"estimates"}, True)  # they came out the same
    Path("notebooks/inputs/slope.txt").write_text("1.01")
    assert run()[0] == everything
    assert Path("out/tables/kcor.csv").read_bytes() != first

    record["versions"] |= {"numpy": "1.0", "tqdm": "2.0"}
    Path("out/run.json").write_text(json.dumps(record))
    Path("notebooks/steps.py").write_text("POWER = 1.5")
    messages = kcor("tables", "--params", "out/run.json", "--out", "again")[2]
    assert all(s in messages for s in ("(not 1.0)", "(not 2.0)", "steps.py changed after"))


def test_the_cache_is_private_bounded_and_safe_to_delete_or_damage(run, monkeypatch):
    everything, first, folder = run()[0], contents(Path("out")), cache.Cache().folder
    modes = {stat.S_IMODE(path.stat().st_mode) for path in (folder, *folder.iterdir())}
    assert modes == {0o700, 0o600}
    for spoil in (lambda path: path.write_bytes(path.read_bytes()[:-1]), Path.unlink):
        shutil.rmtree("out")
        for path in folder.iterdir():
            spoil(path)
        assert (run()[0], contents(Path("out"))) == (everything, first)
    monkeypatch.setattr(cache, "LIMIT_BYTES", 200)
    run("tables", "--fresh")
    assert sum(path.stat().st_size for path in folder.iterdir()) <= 200


def test_an_entry_that_somebody_else_wrote_is_never_loaded(tmp_path, monkeypatch):
    with monkeypatch.context() as theirs:
        theirs.setattr(cache, "user_state_path", lambda name: tmp_path)
        cache.Cache().store("key", pickle.dumps("theirs"))
        assert cache.Cache().load("key") == pickle.dumps("theirs")
    assert cache.Cache().load("key") is None


def test_edited_notebooks_are_named_with_their_hashes(run, tmp_path):
    save(tmp_path, "notes")
    choose(extra_notebooks=["notes"])
    only_saved = nbformat.read("notebooks/data.ipynb", as_version=4)
    only_saved.metadata["saved"] = True
    nbformat.write(only_saved, "notebooks/data.ipynb")
    append("notebooks/kcor.ipynb", text("A new sentence."))
    messages = run()[1]
    names = ["kcor.ipynb", "notes.ipynb"]
    hashes = {n: hashlib.sha256(Path("notebooks", n).read_bytes()).hexdigest() for n in names}
    assert json.loads(Path("out/run.json").read_text())["notebooks"] == hashes
    assert all(f"{name}, SHA-256 {hashes[name][:12]}" in messages for name in names)
    assert "Warning" not in messages


def test_what_is_overridden_or_passed_over_is_said(run, tmp_path):
    save(tmp_path, "kcor", parameters="data = '../data.csv'\nparams = {'skip_weeks': 4}\nk = 1")
    save(tmp_path, "data", text("# My diary"), parameters=None)
    save(tmp_path, "forgotten")
    messages = run()[1]
    assert "kcor.ipynb sets `params` in its parameters cell" in messages
    assert "data.ipynb is not a copy" in messages
    assert "Not in the report: forgotten.ipynb." in messages
    assert "My diary" not in page_text(PAGE)


def test_an_extra_notebook_is_open_on_the_page_and_must_exist(run, kcor, tmp_path):
    save(tmp_path, "notes", text("# Notes"))
    choose(extra_notebooks=["notes"])
    run()
    html = PAGE.read_text("utf-8")
    assert '<h2 id="notes">' in html
    assert "<summary><h2>" in html
    Path("notebooks/notes.ipynb").rename("notebooks/note.ipynb")
    status, _, message = kcor("report", *RUN)
    assert (status, "no notebook notebooks/notes.ipynb. Did you mean" in message) == (2, True)


def test_kcor_yml_serves_from_the_project_and_from_inside_notebooks(run, kcor, monkeypatch):
    run()
    Path("kcor.yml").write_text(Path("params.yml").read_text() + "data: data.csv\n")
    assert "Nothing has changed" in kcor("report", "--out", "out")[2]
    monkeypatch.chdir("notebooks")
    assert "Nothing has changed" in kcor("report", "--out", "../out")[2]


def test_repeating_a_run_gives_no_warning(run, kcor):
    run("tables")
    assert "Warning" not in kcor("tables", "--params", "out/run.json", "--out", "again")[2]


def test_time_since_dose_gets_a_table_and_a_page_that_the_index_links_to(run, kcor):
    Path("kcor.yml").write_text(json.dumps(QUICK | {"since_dose": True, "methods": ["none"]}))
    assert kcor("report", "--out", "out")[0] == 0
    assert 'href="since_dose.html"' in Path("out/index.html").read_text("utf-8")
    assert "Simulated data" in page_text(Path("out/since_dose.html"))
    assert "weeks_since_dose" in Path("out/tables/since_dose.csv").read_text("utf-8")


def test_in_a_clone_an_edit_counts_even_once_it_is_committed(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "notebooks", tmp_path / "notebooks")
    monkeypatch.setattr("kcorlib.project.notebooks.PACKAGE", tmp_path / "kcorlib")
    monkeypatch.chdir(tmp_path)
    append("notebooks/data.ipynb", text("A new sentence."))
    append("notebooks/standardized.ipynb", code("1"))
    save(tmp_path, "new", "1", parameters="label = '1940'")
    git = ["git", "-c", "user.name=a", "-c", "user.email=a@localhost"]
    for step in (["init"], ["add", "."], ["commit", "-m", "First"]):
        subprocess.run([*git, *step], check=True, capture_output=True)
    notebooks = [Notebook.named(name) for name in ("gamma", "data", "standardized", "new")]
    assert [notebook.edited for notebook in notebooks] == [False, True, True, True]
    assert [notebook.own_code for notebook in notebooks] == [False, False, True, True]
    # The bundled standardized.ipynb sets a label too, which is none of the user's doing.
    assert [one.overridden({"label": None}) for one in notebooks] == [[], [], [], ["`label`"]]


def test_a_path_on_another_drive_is_given_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(os.path, "relpath", lambda *_: ntpath.relpath("D:/data.csv", "C:/out"))
    assert path_from(tmp_path / "data.csv", "out") == (tmp_path / "data.csv").as_posix()


@pytest.mark.parametrize("command", ["survival", "competing-risks"])
def test_a_changed_input_is_said_once(kcor, tmp_path, monkeypatch, command):
    monkeypatch.setattr("kcorlib.run.notebook_report.open_run", lambda *_: None)
    (tmp_path / "people.csv").write_text("t,e\n" + "".join(f"{i},{i % 3}\n" for i in range(1, 90)))
    params = {"event": "e", "event_value": "1,2"} if command == "survival" else {"cause": "e"}
    record = {"input": {"location": "people.csv", "sha256": "0"}, "params": {"time": "t"} | params}
    (tmp_path / "run.json").write_text(json.dumps(record | {"format_version": 1}))
    status, _, messages = kcor(command, "--params", tmp_path / "run.json")
    assert (status, messages.count("differs from the input")) == (0, 1), messages


def test_a_users_notebook_gets_every_key_and_ours_get_the_same_settings(run, tmp_path, monkeypatch):
    given, executing = {}, Kernels.run

    def noting(kernels, notebook, parameters, about=""):
        given[notebook.name] = parameters["params"]
        return executing(kernels, notebook, parameters, about)

    monkeypatch.setattr(Kernels, "run", noting)
    save(tmp_path, "notes", "params['skip_weeks']")
    choose(extra_notebooks=["notes"], anchor_weeks=8)
    run()
    assert given["notes"] == json.loads(Path("out/run.json").read_text())["params"]
    assert Params(**given["summary"]) == Params(**given["notes"]) != Params()
