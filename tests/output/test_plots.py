import io

import numpy as np
import pytest
from matplotlib import pyplot

import glmreserve as gr
from glmreserve.output.plots import _KINDS
from tests.support import close, load


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def odp():
    return gr.ODP(load("uk_motor")).fit()


def simulation():
    return gr.bootstrap(odp(), 200, rng=1)


def counts():
    return gr.DoubleChainLadder(load("three_triangles")).fit()


SUBJECTS = {
    "development": lambda: load("raa"),
    "link_ratios": lambda: load("raa"),
    "diagnostic_ratios": lambda: load("lloyds"),
    "density": lambda: {"fit": odp(), "simulation": simulation()},
    "fan": simulation,
    "cashflow": simulation,
    "residuals": simulation,
    "qq": odp,
    "heatmap": odp,
    "residual_kinds": odp,
    "munich": lambda: gr.Munich(load("lloyds")).fit(),
    "delays": counts,
    "inflation": counts,
    "trends": lambda: gr.Trend(load("uk_motor")).fit(),
    "effects": lambda: gr.GLM("smooth(dev) + origin:log(dev) + origin", load("uk_motor")).fit(),
    "columns": lambda: gr.WLS("paid ~ previous(paid)", load("uk_motor")).fit(),
    "correlation": lambda: gr.GEE("C(dev)", load("uk_motor"), correlation=gr.OriginAR1(0.5)).fit(),
    "rho_profile": lambda: gr.rho_profile(odp(), n=50, rng=1),
    "correlogram": lambda: gr.calendar_correlogram(odp()),
    "sensitivity": lambda: gr.sensitivity(odp(), n=0, rng=1),
    "backtest": lambda: gr.backtest(load("uk_motor"), gr.ODP, holdout=2),
}


@pytest.mark.parametrize("kind", _KINDS)
def test_every_kind_draws_titled_axes_with_data(kind):
    figure = gr.plot(SUBJECTS[kind](), kind)
    figure.savefig(io.BytesIO(), dpi=30)
    assert figure.axes[0].get_title("left")
    assert all(ax.has_data() for ax in figure.axes)


def test_a_plot_shows_the_results_numbers_and_labels_on_the_given_axes():
    figure, ax = pyplot.subplots()
    res = odp()
    assert gr.plot(res, "cashflow", ax=ax) is figure
    figure.canvas.draw()
    close([bar.get_height() for bar in ax.patches], res.cashflow())
    assert ax.get_xticklabels()[0].get_text() == "2014"
    assert "10,000" in [label.get_text() for label in ax.get_yticklabels()]
    heat = gr.plot(res, "heatmap").axes[0].images[0].get_array()
    close(heat[1, 2], res.resid().loc[2008, 3])


def test_labels_are_not_read_as_mathematics():
    table = load("uk_motor").to_wide().rename(index=lambda year: rf"$\nonsense{{{year}$")
    res = gr.Mack(gr.Triangle.from_wide(table, cumulative=True)).fit()
    for kind in ("development", "fan"):
        figure = gr.plot(res, kind)
        figure.savefig(io.BytesIO(), dpi=30)
    assert figure.axes[0].get_xticklabels()[0].get_text() == r"$\nonsense{2007$"


def test_an_unsuitable_plot_is_refused_with_those_that_suit():
    with pytest.raises(gr.ModelError, match="suit it: development, density"):
        gr.plot(odp(), "munich")
    with pytest.raises(gr.ModelError, match="no option colour"):
        gr.plot(odp(), "fan", colour="red")
    with pytest.raises(gr.ModelError, match="6 matplotlib axes"):
        gr.plot(odp(), "residuals", ax=pyplot.subplots()[1])
    with pytest.raises(gr.ModelError, match="Give a triangle"):
        gr.plot(np.ones(3))
