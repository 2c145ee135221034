import base64
import io
import pickle
import re
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from figure_checks import faults, shown_texts
from hypothesis import example, given
from hypothesis import strategies as st
from matplotlib import cbook
from numpy.testing import assert_allclose
from PIL import Image
from scipy import stats

from multirec.report import style
from multirec.report.drawing.axis import Axis
from multirec.report.drawing.plotted import _literal, plotted
from multirec.report.drawing.svg import as_svg
from multirec.report.words import TextTable, listing, merged

SIZES = {"": 1, "thousands": 1e3, "millions": 1e6, "billions": 1e9, "trillions": 1e12}
SVG = "{http://www.w3.org/2000/svg}"


@given(st.text("$\\_^{}a é\n\0\u202e", max_size=30))
@example(r"\$a$ $\\$b$")
def test_no_name_becomes_a_formula(name):
    label = _literal(style.plain(name, 20))
    assert not cbook.is_math_text(label) and not label.startswith("_") and label.isprintable()
    if name.isprintable() and len(name) <= 20:
        assert label.replace(r"\$", "$").strip() == name.strip()


@given(st.integers(-12, 20), st.floats(-9, 9), st.floats(1e-7, 9), st.integers(2, 9))
def test_a_short_tick_label_reads_as_its_value(power, low, span, bins):
    axis, low, span = Axis(bins=bins), low * 10.0**power, span * 10.0**power
    ticks = axis.ticks(low, low + span)
    write, note = axis.numbering(ticks)
    read = np.array(
        [float(write(t).replace(",", "").replace("\N{MINUS SIGN}", "-")) for t in ticks]
    )
    read = read * SIZES[note] if note in SIZES else read + float(note.replace(",", ""))
    assert_allclose(read, ticks, rtol=0, atol=span * 1e-3)
    assert 2 <= len(ticks) <= max(bins + 1, 5)
    assert low - 1e-6 * span <= ticks[0] < ticks[-1] <= low + 1.000001 * span


@given(st.integers(0, 200), st.integers(1, 30))
def test_pages_keep_every_item_in_order(count, most):
    runs = list(style.pages(range(count), most))
    assert [item for run in runs for item in run] == list(range(count))
    assert all(0 < len(run) <= most for run in runs)


def test_a_positive_interval_is_that_of_a_lognormal_with_the_same_cv():
    law = stats.lognorm(0.8, scale=50)
    ends = style.limits(50, 50 * law.std() / law.mean(), positive=True)
    assert ends == pytest.approx(law.ppf([0.025, 0.975]))


def test_a_table_keeps_years_whole_and_small_numbers_visible():
    frame = pd.DataFrame({"year": [1999, np.nan], "p": [2e-5, 0.25], "none": np.nan, "ok": True})
    table = TextTable.of("", frame)
    assert table.columns == ["Year", "p", "Ok"]
    assert table.rows == [("1999", "2.0e-05", "yes"), ("", "0.250", "yes")]
    assert [listing("abcde"[:n], 3) for n in (1, 3, 5)] == ["a", "a, b and c", "a, b and 3 more"]


def three_panels():
    figure, panels = style.panels("abc", "Year", "Tonnes")
    for axes, values in zip(panels, ([1, 2e6], [1e-5, 30], [5e4, 5e4 + 0.01]), strict=True):
        style.band(axes, [1990, 1991], values, None, style.BLUE)
    style.log_axis(panels[1])
    return figure


def test_the_page_and_matplotlib_put_the_same_things_in_the_same_places():
    described = three_panels()
    with mpl.rc_context({"axes.facecolor": "black", "font.size": 30, "text.usetex": True}):
        figure = pickle.loads(pickle.dumps(plotted(described)))
    assert faults(figure) == []
    page = ElementTree.fromstring(as_svg(described))
    words = sorted(text.get_text() for text in shown_texts(figure))
    assert sorted(page.itertext()) == words and {"millions", "+50,000"} <= set(words)
    for axes, group in zip(figure.axes, page.iter(f"{SVG}g"), strict=True):
        steps = np.reshape(re.findall(r"-?\d+", group[0].get("d")), (-1, 2)).astype(int)
        inches = axes.transData.transform(axes.lines[0].get_xydata()) / figure.dpi
        assert_allclose(steps.cumsum(0) / [720, -720] + [0, described.height], inches, atol=1e-3)


def test_cells_on_the_page_keep_their_places_and_colours():
    figure, axes = style.panel("Year", "Length")
    style.cells(axes, [0, 1, 2], [0, 1, 4], [[-9, np.nan], [0, 2]], 2)
    link = next(ElementTree.fromstring(as_svg(figure)).iter(f"{SVG}image")).get("href")
    image = np.array(Image.open(io.BytesIO(base64.b64decode(link.split(",")[1]))).convert("RGB"))
    colours = [[bytes(pixel).hex() for pixel in image[int(len(image) * y)]] for y in (0.74, 0.76)]
    assert colours == [["f7f7f7", "67001f"], ["053061", "dcdcdc"]]


def test_a_missing_value_breaks_a_line_and_its_band():
    figure, axes = style.panel("Year", "Tonnes")
    style.band(axes, range(5), [1, 2, np.nan, 2, 1], np.ones(5), style.BLUE)
    group = next(ElementTree.fromstring(as_svg(figure)).iter(f"{SVG}g"))
    assert [path.get("d").count("m") for path in group] == [2, 2]
    assert len(plotted(figure).axes[0].collections[0].get_paths()) == 2


def test_the_same_warning_on_several_stocks_is_said_once():
    lines = ["a: flat.", "tau is 0 for a, b: tight.", "MCMC: flat.", "b: flat.", "b: odd."]
    assert merged([*lines, "tau is 0 for c: tight."], {"a", "b", "c"}) == [
        *("a and b: flat.", "tau is 0 for a, b and c: tight.", "MCMC: flat.", "b: odd."),
    ]


def test_the_checks_on_figures_find_faults():
    figure, (first, _) = style.panels("ab", ["Year", ""], "Tonnes " * 20)
    first.plot([1, 2], [1, 2])
    style.reference(figure.axes[1])
    assert {"cut off", "empty", "unlabelled"} <= {
        fault.split(":")[0] for fault in faults(plotted(figure))
    }
