"""The quick axes draw what matplotlib's own would, and colours tell doses apart."""

import base64
import io
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread

from kcorlib.show import style
from kcorlib.show.elements import Panels, with_interval
from kcorlib.show.svg import text_size
from tests.browser import chromium
from tests.helpers import design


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


@pytest.mark.parametrize("left", [0.75, 1.6])
@pytest.mark.parametrize("n_weeks", [30, 90, 160, 180, 360])
@style.styled()
def test_dates_keep_apart_however_wide_the_margin(n_weeks, left):
    axes = style.panel("Title", left=left)
    style.calendar(axes, design(n_weeks))
    dates = [(x, text) for text, (x, _) in texts(style.figure_of(axes)).items() if "’" in text]
    places, font = [x for x, _ in dates], axes.xaxis.label.get_fontproperties()
    widths = np.array([text_size(text, font)[0] for _, text in dates])
    assert len(dates) >= 2
    assert (np.diff(places) > (widths[1:] + widths[:-1]) / 2 + 1).all()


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


@style.styled()
def test_the_page_shows_a_figure_as_matplotlib_paints_it():
    axes = style.panel("", height=2)
    axes.set(xlim=(0, 10), ylim=(0, 10), xticks=[], yticks=[])
    axes.plot([-5, 3, np.nan, 5, 7], [2, 8, 8, 8, 2], color="red", linewidth=5)
    axes.plot([0, 10], [9, 9], color="green", linewidth=4, linestyle="--")
    axes.plot([2, 4, np.nan], [2, 2, 2], "o", color="blue", markersize=14, mfc="white", mew=3)
    axes.fill_between([7, 12], 4, 7, color="purple", alpha=0.5, linewidth=0)
    axes.hlines([1], [6], [9], colors=["orange"], linewidth=9, alpha=0.4)
    with chromium() as browser:
        tab = browser.new_page()
        tab.set_content(Panels([axes.figure], "")._repr_html_())
        shown = imread(io.BytesIO(tab.locator("img").screenshot()))
    axes.figure.savefig(picture := io.BytesIO(), format="png", dpi=96)
    painted = imread(io.BytesIO(picture.getvalue()))
    # They may differ by a pixel along the edges, so compare the means of blocks.
    blocks = [
        i[:192, :440, :3].reshape(24, 8, 55, 8, 3).mean(axis=(1, 3)) for i in (shown, painted)
    ]
    assert (blocks[1] < 0.7).mean() > 0.03
    assert np.abs(blocks[0] - blocks[1]).max() < 0.2
