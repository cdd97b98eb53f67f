"""A run that is killed at any of its renames is mended by the next."""

import shutil
from pathlib import Path

from kcorlib.run import output
from tests.helpers import contents

OLD = {"index.html": b"old", "tables/a.csv": b"old", "strata/gone.html": b"old"}
NEW = {"index.html": b"new", "tables/a.csv": b"new", "strata/added.html": b"new"}


def publish(out, files, edition):
    with output.staged(out, {"run": edition}) as stage:
        for name, content in files.items():
            (stage / name).parent.mkdir(exist_ok=True)
            (stage / name).write_bytes(content)


def test_after_a_kill_at_any_rename_the_next_run_finds_one_whole_report(tmp_path, monkeypatch):
    out, moments, replace = tmp_path / "out", [], Path.replace
    publish(out, OLD, "old")
    (out / "mine.txt").write_bytes(b"mine")

    def noting(source, target):
        """A copy of the folder is what a kill at this moment would leave: files, and no lock."""
        moments.append(shutil.copytree(out, tmp_path / f"{len(moments)}"))
        replace(source, target)
        moments.append(shutil.copytree(out, tmp_path / f"{len(moments)}"))

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", noting)
        publish(out, NEW, "new")
    editions = []
    for folder in moments:
        output.mend(folder)
        (edition,) = [e for e in ("old", "new") if output.is_current(folder, {"run": e})]
        found = {k: v for k, v in contents(folder).items() if not k.startswith(".kcor-")}
        assert found == {"old": OLD, "new": NEW}[edition] | {"mine.txt": b"mine"}
        assert not list(folder.glob(".kcor-partial-*"))
        editions.append(edition)
    assert set(editions) == {"old", "new"}


def test_a_leftover_stage_is_cleared_and_a_live_one_is_not(tmp_path):
    (tmp_path / ".kcor-partial-dead").mkdir()
    (tmp_path / ".kcor-partial-dead" / "half.csv").touch()
    with output.staged(tmp_path, {}) as stage:
        output.mend(tmp_path)
        assert list(tmp_path.glob(".kcor-partial-*")) == [stage]
    assert not list(tmp_path.rglob("half.csv"))
