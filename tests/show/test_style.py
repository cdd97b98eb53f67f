"""The bundled figures are ordinary matplotlib figures, and colours tell doses apart."""

import io
import re
from itertools import pairwise
from urllib.parse import unquote
from xml.etree import ElementTree

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from kcorlib.show.common import style
from kcorlib.show.common.elements import Panels, with_interval
from tests.helpers import design

AWKWARD = ["<b> & $x$", "$x^$", r"a\$b", "5 $", '50%3C #1 "a"', "_日本"]


def on_a_page(figure):
    return unquote(re.search(r'svg\+xml,([^"]*)', Panels([figure], "")._repr_html_())[1])


def texts(figure):
    return [text.text for text in ElementTree.fromstring(on_a_page(figure)).findall(".//{*}text")]


@style.styled()
def drawn(label="Dose 1"):
    axes = style.panel(label, label, label)
    axes.plot([1, 9], [0.3, 400], label=f" {label}")
    axes.text(2, 2, label)
    axes.set_xticks([2], [label])
    return style.figure_of(axes)


@pytest.mark.parametrize("label", AWKWARD)
def test_a_label_from_the_data_stays_text_wherever_it_stands(label):
    assert [text.strip() for text in texts(drawn(label))].count(label) == 6


def test_a_control_character_does_not_spoil_the_file():
    assert "a b" in texts(drawn("a\x07b"))


def test_a_user_can_add_a_log_scale_a_formula_and_hatching():
    figure = drawn()
    (axes,) = figure.axes
    axes.set(yscale="log", ylabel=r"$\sqrt{\theta}$")
    axes.axvspan(3, 4, hatch="//", fill=False)
    svg = on_a_page(figure)
    shown = "".join(ElementTree.fromstring(svg).itertext())
    assert "$" not in shown
    assert "<pattern" in svg
    # Matplotlib names each text that it draws as outlines in a comment.
    assert r"<!-- $\sqrt{\theta}$ -->" in svg
    assert r"<!-- $\mathdefault{10^{2}}$ -->" in svg


@pytest.mark.parametrize(("kind", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_a_user_can_save_a_figure(kind, start):
    drawn("$x^$").savefig(file := io.BytesIO(), format=kind, bbox_inches="tight")
    assert file.getvalue().startswith(start)


def test_a_figure_is_the_same_bytes_each_time_and_keeps_its_points():
    figure = drawn()
    svg = on_a_page(figure)
    assert svg == on_a_page(drawn())
    (line,) = [p for p in ElementTree.fromstring(svg).iter() if "#0072b2" in p.get("style", "")][:1]
    x, y = figure.axes[0].transData.transform([(1, 0.3), (9, 400)]).T * 72 / figure.dpi
    expected = [x[0], 216 - y[0], x[1], 216 - y[1]]
    assert list(map(float, line.get("d").split()[1:])) == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("left", [0.75, 1.6])
@pytest.mark.parametrize("n_weeks", [30, 90, 160, 180, 360])
@style.styled()
def test_dates_keep_apart_however_wide_the_margin(n_weeks, left):
    axes = style.panel("Title", left=left)
    style.calendar(axes, design(n_weeks))
    FigureCanvasAgg(style.figure_of(axes)).draw()
    boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
    assert len(boxes) >= 2
    assert all(first.x1 + 1 < second.x0 for first, second in pairwise(boxes))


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


def test_row_labels_are_ticks_that_stay_within_the_figure():
    windows = "quiet_window: 2022-W24:2022-W39,2023-W02:2024-W16"
    with style.styled():
        axes = style.panel("Rows", left=2.1)
        style.row_labels(axes, [windows, "$a$"], size=7.5)
    style.figure_of(axes).draw_without_rendering()
    long, short = axes.get_yticklabels()
    assert (long.get_text()[:22], short.get_text()) == (windows[:22], r"\$a\$")
    assert long.get_window_extent().x0 >= 0
