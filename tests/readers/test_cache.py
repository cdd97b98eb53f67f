import os
import shutil
import subprocess
import sys

import pandas as pd
import pytest

from kcorlib.base import hashing
from kcorlib.readers import ahead, reading
from kcorlib.readers import cache as counts_cache
from kcorlib.readers.opening.files import input_sha256
from kcorlib.readers.params import ReaderParams
from tests.helpers import ROOT
from tests.readers.samples import ENROLL, KRF, read, refusal, series


@pytest.fixture
def parses(monkeypatch):
    calls, parse = [], reading._parse
    monkeypatch.setattr(reading, "_parse", lambda *given: calls.append(1) or parse(*given))
    return calls


def test_a_new_window_reads_nothing_but_a_new_cohort_rule_does(save, parses):
    path = save(KRF)
    first, second = read(path, **ENROLL), read(path, **ENROLL, quiet_window="2021-24:2021-26")
    pd.testing.assert_frame_equal(first.counts, second.counts)
    assert (first.provenance, len(parses)) == (second.provenance, 1)
    assert set(read(path, **ENROLL, by_sex=True).counts.sex) == {"F", "M"}


def test_a_large_input_is_parsed_once_while_it_is_hashed(save, parses, monkeypatch):
    path, params = save(KRF), ReaderParams(**ENROLL)
    assert (ahead.sha256_reading_ahead(path, params), parses) == (input_sha256(path), [])
    monkeypatch.setattr(ahead, "_LARGE_BYTES", 0)
    for _ in ("parsed", "only hashed"):
        assert (ahead.sha256_reading_ahead(path, params), parses) == (input_sha256(path), [1])
    assert (read(path, **ENROLL).provenance.account["used"], parses) == (4, [1])


def test_a_change_that_keeps_size_and_time_is_seen(save, monkeypatch):
    path = save(KRF)
    before = path.stat()
    monkeypatch.setattr(hashing, "_SETTLED_NS", -(10**9))  # as if the file were old
    assert series(read(path, **ENROLL), "at_risk", dose="0")[0] == 2
    save(KRF.replace("8,2015", "8,1945"))
    while os.name == "posix" and path.stat().st_ctime_ns == before.st_ctime_ns:
        path.touch()
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert series(read(path, **ENROLL), "at_risk", dose="0")[0] == 3


def test_a_file_that_changes_while_it_is_read_is_not_cached(save, cache, monkeypatch):
    path, parse = save(KRF), reading._parse
    monkeypatch.setattr(reading, "_parse", lambda *given: save(KRF + "9,1940\n") and parse(*given))
    assert "changed while it was read" in refusal(path, **ENROLL)
    assert not list(cache.iterdir())


def test_new_code_or_a_damaged_entry_is_a_miss(save, cache, parses, monkeypatch):
    path = save(KRF)
    expected = read(path, **ENROLL).counts
    (entry,) = cache.iterdir()
    entry.write_bytes(entry.read_bytes()[:-9])
    assert read(path, **ENROLL).counts.equals(expected)
    monkeypatch.setattr(counts_cache, "_LIBRARY", save("x = 1", "readers/new.py").parent.parent)
    read(path, **ENROLL)
    assert len(parses) == 3


def test_a_cache_that_cannot_be_written_costs_only_time(save, monkeypatch):
    monkeypatch.setenv("KCOR_CACHE_DIR", str(save("", "a file")))
    assert read(save(KRF), **ENROLL).provenance.account["used"] == 4


def test_hashing_is_light_and_sees_every_shard(save):
    folder = save("abc", "shards/a.csv").parent
    assert input_sha256(folder).startswith("ba7816bf8f01cfea")  # the SHA-256 standard's example
    save("abc", "shards/b.csv")
    assert input_sha256(folder) == input_sha256(folder / "*.csv") != input_sha256(folder / "a.csv")
    module = "kcorlib.readers.opening.download"
    code = f"import sys, {module}; print({{'pandas', 'polars'}} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_change_to_any_module_of_the_readers_is_another_entry(tmp_path, monkeypatch):
    library = shutil.copytree(ROOT / "kcorlib" / "readers", tmp_path / "readers")
    monkeypatch.setattr(counts_cache, "_LIBRARY", tmp_path)
    modules = sorted(library.rglob("*.py"))
    assert any(module.parent != library for module in modules)
    entries = set()
    for module in modules:
        module.write_text(module.read_text("utf-8") + "\n", "utf-8")
        entries.add(counts_cache.entry(1, "hash", ["a.csv"], ReaderParams()))
    assert len(entries) == len(modules)
