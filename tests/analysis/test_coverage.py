"""Squares from a fit's own law, and the ranges scored on them."""

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib import pyplot

import glmreserve as gr
from glmreserve.cli import main
from tests.contract import own
from tests.support import close, doubts_allowed, load

TA = load("taylor_ashe")


def outstanding(squares, tri):
    latest = (square.as_of(tri.valuation).latest().sum() for square in squares)
    return np.array([square.latest().sum() for square in squares]) - list(latest)


@pytest.mark.parametrize(
    "model",
    [
        lambda: gr.ODP(TA),
        lambda: gr.Mack(TA),
        lambda: own.Additive(own.EXPOSED),
        lambda: gr.BornhuetterFerguson(own.EXPOSED, loss_ratio=0.8, loss_ratio_cv=0.2),
    ],
)
def test_a_square_has_the_fits_future(model):
    res = model().fit()
    squares = res.simulate(300, future=True, rng=1)
    assert not np.isnan(squares[0].to_array()).any()
    paid = outstanding(squares, res.triangle)
    assert abs(paid.mean() - res.total["reserve"]) < 4 * paid.std() / np.sqrt(300)


def test_the_odps_future_has_its_process_error():
    res = gr.ODP(TA).fit()
    paid = outstanding(res.simulate(400, future=True, rng=1), TA)
    close(paid.std(), res.total["process_se"], rtol=4 / np.sqrt(2 * 400))


def test_a_model_with_no_law_for_a_column_draws_no_square():
    class PaidAlone(gr.Method):
        def draw(self, state, cells, noise):
            return noise(np.ones((len(cells), 1)) * state.params["level"], 1.0)

    class ReadsIncurred(gr.Model):
        def estimate(self, data):
            rows = data.rows()
            method = PaidAlone(self, rows, {"level": rows.response.mean()})
            method.columns = {"paid": "total", "incurred": "incurred"}
            return method

    res = ReadsIncurred(load("quarg_mack"), "paid").fit()
    with pytest.raises(gr.ModelError, match="no law for its future"):
        res.simulate(future=True)
    with pytest.raises(gr.ModelError, match="reads 'incurred' but does not forecast it"):
        gr.bootstrap(res, 10, horizon=1)


@pytest.mark.parametrize(("model", "method"), [(gr.ODP, None), (gr.Mack, "pairs")])
def test_ranges_hold_on_squares_from_their_own_law(model, method):
    scores = gr.coverage(model(TA).fit(), 80, n=200, rng=1, method=method).scores
    assert scores["failed"] == 0
    assert abs(scores["coverage_90"] - 0.9) < 3 * np.sqrt(0.09 / 80)
    assert abs(scores["error_ratio"] - 1) < 4 / np.sqrt(2 * 80)


def test_a_range_without_estimation_error_is_found_out():
    test = gr.coverage(gr.ODP(TA).fit(), 40, n=100, rng=1, parameter=False)
    assert test.scores["coverage_90"] < 0.7
    assert test.scores["error_ratio"] > 2
    assert gr.plot(test).axes
    pyplot.close("all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metod": "pairs"}, "no option metod"),
        ({"method": "x"}, "method must"),
        ({"horizon": 1}, "whole"),
    ],
)
def test_a_mistaken_option_is_one_error(options, message):
    with pytest.raises(gr.ModelError, match=message):
        gr.coverage(gr.ODP(TA).fit(), 5, **options)


def test_the_command_gives_the_librarys_scores():
    words = "coverage uk_motor --squares 5 --bootstrap 50 --cluster origin --seed 1 --format csv"
    result = CliRunner().invoke(main, words.split(), catch_exceptions=False)
    test = gr.coverage(gr.Mack(load("uk_motor")).fit(), 5, n=50, cluster="origin", rng=1)
    close([float(x) for x in result.stdout.splitlines()[1].split(",")[1:]], test.scores)


def test_fit_by_segment_shows_each_segments_warnings(tmp_path):
    frame = load("uk_motor").to_frame()
    unpaid = frame.assign(paid=frame["paid"].where(frame["origin"] < 2013, 0))
    with doubts_allowed():
        lines = {
            "a": gr.Triangle(frame, cumulative=True),
            "b": gr.Triangle(unpaid, cumulative=True),
        }
    gr.Portfolio.from_triangles(lines).to_frame().to_csv(tmp_path / "book.csv", index=False)
    words = [
        "fit",
        str(tmp_path / "book.csv"),
        "--cumulative",
        "--by",
        "segment",
        "--format",
        "csv",
    ]
    result = CliRunner().invoke(main, words, catch_exceptions=False)
    assert "Segment b: The latest 'paid' of origin 2013 is zero" in result.stderr
