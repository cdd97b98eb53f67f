"""The quick axes draw what matplotlib's own would, and colours tell doses apart."""

import base64
import io
import re
from xml.etree import ElementTree

import pytest

from kcorlib.show import style
from kcorlib.show.elements import Panels, with_interval


def texts(figure):
    """Each text of the figure as a page has it, with its place."""
    source = re.search(r'base64,([^"]*)', Panels([figure], "")._repr_html_())[1]
    found = ElementTree.fromstring(base64.b64decode(source)).findall(".//{*}text")
    return {e.text: (float(e.get("x", 0)), float(e.get("y", 0))) for e in found}


@style.styled()
def drawn(log, usual):
    axes = style.panel("Title", "up", "along")
    axes.plot([100, 900], [0.3, 4], label="<b> & $x$")
    if log:
        style.ratio_axis(axes, [[0.3, 4]])
        axes.set_xticks([200, 700], ["early", "late"])
    if usual:
        axes.tick_params(length=3.5)
    return style.figure_of(axes)


@pytest.mark.parametrize("log", [False, True])
def test_tick_labels_stand_where_matplotlib_puts_them(log):
    quick, usual = texts(drawn(log, False)), texts(drawn(log, True))
    assert quick.keys() == usual.keys() > {"Title", "up", "along", "<b> & $x$"}
    for text, place in quick.items():
        assert place == pytest.approx(usual[text], abs=1.5)


def test_the_spines_run_along_the_edges():
    (axes,) = drawn(True, False).axes
    axes.figure.savefig(io.BytesIO(), format="svg")
    left, bottom = (
        spine.get_transform().transform(spine.get_path().vertices)
        for spine in (axes.spines.left, axes.spines.bottom)
    )
    assert left[:, 0] == pytest.approx(axes.bbox.x0)
    assert bottom[:, 1] == pytest.approx(axes.bbox.y0)


def test_a_user_can_restyle_a_figure_and_save_it_as_a_picture():
    figure = drawn(True, False)
    figure.savefig(picture := io.BytesIO(), format="png", dpi=100)
    assert picture.getvalue().startswith(b"\x89PNG")
    assert [label.get_text() for label in figure.axes[0].get_xticklabels()] == ["early", "late"]


@pytest.mark.parametrize(
    "doses",
    [
        ("0", "1 Moderna", "1 Pfizer", "2"),
        ("0", "8", "16"),
        ("unvaccinated", *(f"{dose} {product}" for dose in "123" for product in "ABCD")),
    ],
)
def test_no_two_doses_share_a_colour(doses):
    assert len({style.dose_colour(dose, doses) for dose in doses}) == len(doses)


def test_an_interval_that_says_nothing_is_put_in_words():
    assert with_interval(40, 1.02, 2.7e7) == "40 (interval too wide to be of use)"
    assert with_interval(0.5, 0, 3) == "0.50 (0 to 3.00)"
