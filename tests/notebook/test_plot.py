import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from tsclean import InputError, clean
from tsclean.review.templating import base_style

DAYS = pd.date_range("2023-01-01", periods=90)


@pytest.fixture(scope="module")
def result():
    load = pd.DataFrame(np.random.default_rng(0).normal(1000, 10, (90, 3)), DAYS, [7, 8, "$north_$"])
    load.iloc[40, 1] = 9000
    matplotlib.use("Agg")
    yield clean(load)
    pyplot.close("all")


def titles(figure):
    return [panel.get_title("left") for panel in figure.axes]


def test_the_plot_marks_what_changed_in_the_colours_of_the_app(result):
    figure = result.plot()
    figure.canvas.draw()
    lines = {line.get_label(): line for line in figure.axes[0].lines}
    assert DAYS[40] in pd.DatetimeIndex(lines["off the scale"].get_xdata())
    assert figure.axes[0].get_ylim()[1] < 3000
    light_theme = base_style().partition("@media")[0]
    assert f"--load: {lines['cleaned load'].get_color()};" in light_theme
    assert f"--raw: {lines['off the scale'].get_color()};" in light_theme


@pytest.mark.parametrize("ids", [(8, 7), ([8, "7"],), (np.array([8.0, 7.0]),), (pd.Index([8]), 7)])
def test_ids_may_be_numbers_and_lists(result, ids):
    assert titles(result.plot(*ids)) == ["8", "7"]


def test_given_axes_are_drawn_on_and_returned(result):
    figure, axes = pyplot.subplots(2)
    figures = pyplot.get_fignums()
    assert result.plot(ax=axes[1]) is axes[1]
    assert titles(figure) == ["", "8"]
    assert pyplot.get_fignums() == figures
    with pytest.raises(InputError, match="each of the 3 series"):
        result.plot(7, 8, "$north_$", ax=axes)
    with pytest.raises(InputError, match="no series 'south'"):
        result.plot("south")


def test_a_figure_that_a_notebook_has_shown_is_not_shown_again(result, monkeypatch):
    figure = result.plot(7)
    figure._repr_html_()
    assert pyplot.fignum_exists(figure.number)
    monkeypatch.setattr(matplotlib, "get_backend", lambda: "module://matplotlib_inline.backend_inline")
    figure._repr_html_()
    assert not pyplot.fignum_exists(figure.number)
