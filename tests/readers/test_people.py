import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from kcorlib.base.errors import InputError
from kcorlib.base.settings import FileSettings
from kcorlib.readers.people import header_of, read_people

PLAIN = FileSettings()


def test_names_types_missing_values_and_row_numbers(save):
    path = save("A title\n\nID;Follow Up;Arm\n1;1.234,5;none\n\n2;NA;B\n3\n4;-0,25;NA\n")
    people = read_people(path, ["arm", "follow_up"], PLAIN)
    expected = pd.DataFrame(
        {"arm": ["none", "B", None, None], "follow_up": [1234.5, np.nan, np.nan, -0.25]},
        pd.Index([4, 6, 7, 8], name="row"),
    )
    pd.testing.assert_frame_equal(people, expected)
    assert header_of(path, PLAIN) == ["id", "follow_up", "arm"]
    assert list(read_people(path, None, PLAIN)) == ["ID", "Follow Up", "Arm"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Times,x\n1,2\n", "Did you mean 'Times'?"),
        ("time,x\n1,2\n2,2\nsecret,2\n", "row 4, column 'time': this is not a number"),
        ('time,x\n"1,234",2\n', "decimal: comma"),
        ("time;x\n1.234;2\n", "decimal: comma"),
        ("Time,TIME\n1,2\n", "both named"),
        ("secret,17,2\nb,18,3\n", "row of column names"),
        ("time,x\n", "no rows"),
    ],
)
def test_what_is_refused_without_showing_a_value(save, text, cause):
    with pytest.raises(InputError, match=cause) as error:
        read_people(save(text), ["time"], PLAIN)
    assert "secret" not in str(error.value)


def test_the_decimal_mark_comes_from_the_setting_or_the_file(save):
    path = save('time,x\n"1,234",2\n')
    assert read_people(path, ["time"], FileSettings(decimal="comma")).time.item() == 1.234
    assert read_people(path, ["time"], FileSettings(decimal="point")).time.item() == 1234
    assert read_people(save("time;x\n1,234;0,5\n"), None, PLAIN).time.item() == 1.234


def test_numbers_keep_their_digits(save, tmp_path):
    values = [1 / 3, 1.2345678912e-7, 1.234, 1e22]
    frame, book = pd.DataFrame({"x": values, "y": 1}), Workbook()
    for row in [["x", "y"], *frame.values.tolist()]:
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    for data in (frame, save(frame.to_csv()), tmp_path / "book.xlsx"):
        assert read_people(data, ["x"], PLAIN).x.tolist() == values
