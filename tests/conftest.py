import os
from pathlib import Path

import pytest
from hypothesis import settings

from kcorlib import load_study
from kcorlib.cli import main
from tests.helpers import QUICK, ROOT

pytest.register_assert_rewrite("tests.show.screens")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _private_folders(tmp_path_factory):
    """No test reads or writes the cache of whoever runs it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("KCOR_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.fixture(autouse=True)
def _empty_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("KCOR_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))


@pytest.fixture(scope="session")
def reference() -> Path:
    """Real data and expected values, which are kept beside the repository and not in it."""
    folder = ROOT.parent / "shared" / "reference"
    if not folder.is_dir():
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("the reference data is not in ../shared/reference")
    return folder


@pytest.fixture(scope="session")
def czech(reference):
    return load_study(reference / "czech" / "counts.csv", QUICK)


@pytest.fixture
def kcor(capsys):
    """Run the command in this process; returns its exit status, output and messages."""

    def run(*arguments):
        try:
            main([str(argument) for argument in arguments])
            status = 0
        except SystemExit as stop:
            status = stop.code
        return (status, *capsys.readouterr())

    return run
