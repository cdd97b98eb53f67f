"""Whatever stops a run, the last report stays whole and no kernel is left behind."""

import base64
import errno
import json
import os
import pty
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import psutil
import pytest

from kcorlib.cli import main
from kcorlib.run import output
from kcorlib.run.launcher import is_running
from kcorlib.run.plan import StudyPage
from tests.helpers import QUICK, contents, count_table, page_text, write_inputs
from tests.run.notebooks import save, text

RUN = ["--data", "data.csv", "--params", "params.yml", "--out", "out"]
NOTE_PID = (
    "import os, time; open('part', 'w').write(str(os.getpid())); os.rename('part', '../pid')\n"
)


def set_notebook(folder, source, name="summary"):
    cells = [nbformat.v4.new_code_cell(text) for text in ("label = None", source)]
    cells[0].metadata.tags = ["parameters"]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), folder / "notebooks" / f"{name}.ipynb")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A folder with a finished report, whose first notebooks are cut down to one quick cell."""
    folder = tmp_path_factory.mktemp("finished")
    write_inputs(folder, count_table({"x": 1e-3}), methods=["none"], **QUICK)
    main(["init", str(folder)])
    for name in ("overview", "summary"):
        set_notebook(folder, "print('first edition')", name)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv("KCOR_CACHE_DIR", str(folder / "cache"))
        main(["report", *RUN])
    return folder


@pytest.fixture
def folder(finished, tmp_path, monkeypatch):
    shutil.copytree(finished, tmp_path / "copy")
    monkeypatch.chdir(tmp_path / "copy")
    monkeypatch.setenv("KCOR_CACHE_DIR", str(tmp_path / "copy" / "cache"))
    return tmp_path / "copy"


def start(*arguments, **streams):
    # A shell starts background jobs with SIGINT ignored, and their children inherit that.
    program = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "import kcorlib.__main__"
    )
    command = [sys.executable, "-c", program, *arguments]
    streams = streams or {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, text=True, **streams)


def report_files(folder):
    return {k: v for k, v in contents(folder / "out").items() if not k.startswith("failed-")}


def test_a_report_uses_the_copies_that_init_made_and_init_keeps_them(kcor, folder):
    assert "first edition" in page_text(folder / "out/index.html")
    before = contents(folder)
    assert kcor("init")[0] == 0
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("source", "cause"), [("1 / 0", "ZeroDivisionError"), ("os._exit(1)", "lost its kernel")]
)
def test_a_failing_cell_or_a_dead_kernel(kcor, folder, source, cause):
    before = report_files(folder)
    set_notebook(folder, NOTE_PID + source)
    status, _, message = kcor("report", *RUN)
    assert status == 1
    assert all(part in message for part in ("summary.ipynb", "'x, enrolled 2021-W24'", cause))
    kept = nbformat.read(re.search(r"kept in (.*)", message)[1], as_version=4)
    assert source in kept.cells[-1].source
    assert report_files(folder) == before
    assert not psutil.pid_exists(int((folder / "pid").read_text()))


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interruption(folder, stop):
    before = contents(folder / "out")
    set_notebook(folder, NOTE_PID + "time.sleep(600)")
    run = start("report", *RUN)
    while not (folder / "pid").exists() and run.poll() is None:
        time.sleep(0.05)
    kernels = psutil.Process(run.pid).children(recursive=True)
    run.send_signal(stop)
    _, message = run.communicate(timeout=60)
    assert (run.returncode, "Traceback" in message) == (130, False)
    assert kernels
    assert not any(kernel.is_running() for kernel in kernels)
    assert contents(folder / "out") == before


@pytest.mark.parametrize("stop", [signal.SIGHUP, signal.SIGKILL], ids=["terminal", "kill -9"])
def test_a_closed_terminal_leaves_no_data_in_a_temporary_folder(folder, monkeypatch, stop):
    before = contents(folder / "out")
    (temporary := folder / "tmp").mkdir()
    monkeypatch.setenv("TMPDIR", str(temporary))
    set_notebook(folder, NOTE_PID + "time.sleep(600)")
    window, terminal = pty.openpty()
    run = start("report", *RUN, stdout=terminal, stderr=terminal)
    os.close(terminal)
    while not (folder / "pid").exists() and run.poll() is None:
        time.sleep(0.05)
    assert list(temporary.glob("kcor-*/study.pickle"))
    kernels = psutil.Process(run.pid).children(recursive=True)
    os.close(window)  # from here on, writing to the terminal fails
    while run.poll() is None:  # both the shell and the system send a hang-up
        run.send_signal(stop)
        time.sleep(0.002)
    deadline = time.monotonic() + 60
    while any(map(is_running, kernels)) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert (list(temporary.iterdir()), any(map(is_running, kernels))) == ([], False)
    if stop == signal.SIGHUP:
        assert contents(folder / "out") == before


@pytest.mark.parametrize(("method", "name"), [("write_bytes", "kcor.csv"), ("replace", "run.json")])
def test_a_full_disk_while_writing_or_while_swapping(kcor, folder, monkeypatch, method, name):
    before, original = contents(folder / "out"), getattr(Path, method)

    def full(path, argument):
        if path.name == name and ".kcor-partial" in str(path) and ".old" not in str(path):
            raise OSError(errno.ENOSPC, "No space left on device")
        return original(path, argument)

    monkeypatch.setattr(Path, method, full)
    status, _, message = kcor("tables", *RUN, "--quiet-window", "2023-01:2023-52")
    assert (status, "No space left" in message) == (1, True)
    assert contents(folder / "out") == before


def test_two_runs_at_once_into_one_folder_leave_one_whole_result(folder):
    runs = [start("tables", *RUN, "--quiet-window", f"2023-0{n}:2023-52") for n in (1, 2)]
    assert [(run.communicate()[0], run.returncode) for run in runs] == [("out/tables\n", 0)] * 2
    assert output.is_current(folder / "out", {})
    assert "2023-W0" in (folder / "out/run.json").read_text()


def test_each_page_shows_the_image_that_its_own_run_of_a_notebook_saved(
    kcor, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("kcorlib.run.plan.stratum_notebooks", lambda *_: ["first", "second"])
    monkeypatch.setattr("kcorlib.run.plan.STUDY_PAGES", [StudyPage("index", "All", "index.html")])
    write_inputs(tmp_path, count_table({"x": 1e-3, "y": 1e-3}), methods=["none"], **QUICK)
    save(tmp_path, "index")
    for name in ("first", "second"):
        draw = f"open('fig.svg', 'w').write('{name} ' + label); __import__('time').sleep(0.2)"
        save(tmp_path, name, draw, text("![A figure](fig.svg)"))
    assert kcor("report", *RUN, "--jobs", 2)[0] == 0
    for label in "xy":
        html = Path(f"out/strata/2021-W24_{label}.html").read_text("utf-8")
        images = [base64.b64decode(image) for image in re.findall(r'src="data:[^,]*,(.*?)"', html)]
        assert images == [f"{name} {label}".encode() for name in ("first", "second")]


def test_files_are_as_open_to_colleagues_as_the_folder_is(tmp_path):
    (tmp_path / "usual").mkdir()
    with output.staged(tmp_path, {}) as stage:
        assert stage.stat().st_mode == (tmp_path / "usual").stat().st_mode


def test_files_that_kcor_did_not_write_are_never_removed_or_replaced(kcor, folder):
    own = [folder / "out" / name for name in ("notes.txt", "strata/mine.html", "tables/mine.csv")]
    for path in own:
        path.write_text("mine")
    assert kcor("tables", *RUN, "--quiet-window", "2023-01:2023-52")[0] == 0
    assert [path.name for path in (folder / "out").rglob("*.html")] == ["mine.html"]
    own.append(folder / "out" / "index.html")
    own[-1].write_text("mine")
    status, _, message = kcor("report", *RUN)
    assert (status, "kcor did not write it" in message) == (2, True)
    assert {path.read_text() for path in own} == {"mine"}


def test_run_json_repeats_a_run_and_notices_another_input(kcor, folder):
    again = ["tables", "--params", "out/run.json", "--out", "again"]
    status, _, message = kcor(*again)
    assert (status, "differs" in message) == (0, False)
    assert contents(folder / "again/tables") == contents(folder / "out/tables")
    count_table({"x": 2e-3}).to_csv("data.csv", index=False)
    assert "differs from the input that out/run.json records" in kcor(*again)[2]


def test_a_run_json_from_a_later_version_is_refused(kcor, folder):
    record = json.loads((folder / "out/run.json").read_text()) | {"format_version": 99}
    (folder / "later.json").write_text(json.dumps(record))
    status, _, message = kcor("tables", "--params", "later.json")
    assert (status, "Upgrade" in message) == (2, True)
