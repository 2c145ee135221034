import base64
import io

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from figure_checks import faults
from hypothesis import example, given
from hypothesis import strategies as st
from matplotlib import cbook
from PIL import Image
from scipy import stats

from multirec.report import images, style
from multirec.report.section import Chart
from multirec.report.ticks import ShortNumbers
from multirec.report.words import TextTable, listing, merged

SUFFIXES = {"k": "e3", "M": "e6", "G": "e9", "\N{MINUS SIGN}": "-"}


@given(st.text("$\\_^{}a é\n\0\u202e", max_size=30))
@example(r"\$a$ $\\$b$")
def test_no_name_becomes_a_formula(name):
    label = style.plain(name, 20)
    assert not cbook.is_math_text(label) and not label.startswith("_") and label.isprintable()
    if name.isprintable() and len(name) <= 20:
        assert label.replace(r"\$", "$").strip() == name.strip()


@given(st.integers(-12, 14), st.sampled_from([1, 2, 5]), st.integers(-9, 9))
def test_a_short_tick_label_reads_as_its_value(power, step, first):
    ticks = [(first + k) * step * 10.0**power for k in range(5)]
    formatter = ShortNumbers()
    formatter.create_dummy_axis()
    labels = formatter.format_ticks(ticks)
    read = [float(label.translate(str.maketrans(SUFFIXES))) for label in labels]
    assert read == pytest.approx(ticks, rel=1e-9, abs=0)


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
    assert table.columns == ["year", "p", "ok"]
    assert table.rows == [("1999", "2.0e-05", "yes"), ("", "0.250", "yes")]
    assert [listing("abcde"[:n], 3) for n in (1, 3, 5)] == ["a", "a, b and c", "a, b and 3 more"]


def three_panels():
    figure, panels = style.panels("abc", "Year", "Tonnes")
    for axes, values in zip(panels, ([1, 2e6], [1e-5, 30], [5e4, 5e4 + 0.01]), strict=True):
        style.band(axes, [1990, 1991], values, None, style.BLUE)
    style.log_axis(panels[1])
    return figure


def test_the_pages_images_are_matplotlibs_own_whatever_the_users_settings(monkeypatch):
    chart = Chart("three", "", "", three_panels)
    with mpl.rc_context({"axes.facecolor": "black", "font.size": 30, "text.usetex": True}):
        quick = images.embedded(chart)
    monkeypatch.setattr(images, "hasten", lambda axes: None)
    assert quick == images.embedded(chart)


def test_a_pale_band_keeps_its_colour_on_the_page():
    def draw():
        figure, axes = style.panel("Year", "Tonnes")
        axes.axvspan(0.2, 0.8, color="#F4F4F4")
        return figure

    data = base64.b64decode(images.embedded(Chart("pale", "", "", draw)))
    image = Image.open(io.BytesIO(data)).convert("RGB")
    assert (image.getpixel((0, 0)), image.getpixel((550, 150))) == ((255,) * 3, (0xF4,) * 3)


def test_the_same_warning_on_several_stocks_is_said_once():
    lines = ["a: flat.", "tau is 0 for a, b: tight.", "MCMC: flat.", "b: flat.", "b: odd."]
    assert merged([*lines, "tau is 0 for c: tight."], {"a", "b", "c"}) == [
        *("a and b: flat.", "tau is 0 for a, b and c: tight.", "MCMC: flat.", "b: odd."),
    ]


def test_the_checks_on_figures_find_faults():
    figure, (first, _) = style.panels("ab", ["Year", ""], "Tonnes " * 20)
    first.plot([1, 2])
    style.reference(figure.axes[1])
    assert {"cut off", "empty", "unlabelled"} <= {fault.split(":")[0] for fault in faults(figure)}
