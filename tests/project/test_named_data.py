"""The data that a params file names is found from wherever that file lies."""

from kcorlib.project.files import data_named_in
from kcorlib.readers.opening.files import input_files


def test_brackets_in_the_folder_s_name_are_no_part_of_a_pattern(tmp_path):
    (folder := tmp_path / "report [2026]").mkdir()
    (folder / "counts.csv").touch()
    (folder / "kcor.yml").write_text("data: counts*.csv\n")
    assert input_files(data_named_in(folder / "kcor.yml")) == [folder / "counts.csv"]
