import itertools

from kcorlib.base import progress


def test_a_log_gets_a_few_plain_lines(capsys, monkeypatch):
    monkeypatch.setattr(progress.time, "monotonic", itertools.count().__next__)
    assert list(progress.progress(range(100), 100, "Pages")) == list(range(100))
    lines = [f"Pages: {n} of 100 after {n} s\n" for n in (25, 50, 75, 100)]
    assert capsys.readouterr().err == "".join(lines)
