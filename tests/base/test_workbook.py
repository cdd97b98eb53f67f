import numpy as np
import openpyxl
import pandas as pd
from openpyxl.utils.escape import unescape

from kcorlib.base.spreadsheets import write_workbook


def test_every_kind_of_value_reads_back(tmp_path):
    columns = {
        "text": [" =1+1 <&> ", "bell\x07 _x0041_ č", None],
        "float": [1e-300, -2 / 3, np.nan],
        "whole": pd.array([1, None, -3], dtype="Int64"),
        "flag": [True, False, True],
        "mixed": ["007", 1.5, ""],
        "huge": [np.inf, 1e22, np.nan],
    }
    write_workbook(
        {"empty": pd.DataFrame({"a": []}), "t": pd.DataFrame(columns)}, tmp_path / "w.xlsx"
    )
    book = openpyxl.load_workbook(tmp_path / "w.xlsx")
    found = {name: list(cells) for name, *cells in zip(*book["t"].values, strict=True)}
    assert [unescape(text) for text in found.pop("text")[:2]] == columns["text"][:2]
    assert found == {
        "float": [1e-300, -2 / 3, None],
        "whole": [1, None, -3],
        "flag": [True, False, True],
        "mixed": ["007", 1.5, None],
        "huge": ["#DIV/0!", 1e22, None],
    }
    assert (list(book["empty"].values), book["t"].dimensions) == ([("a",)], "A1:F4")
