"""Scores by origin, by size and for the next period, against plain loops."""

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import glmreserve as gr
from tests.analysis.test_backtest import book_of, odp, squares
from tests.support import close, load

MEASURES = ["outcome", "mean", "se", "percentile", "crps"]


def measures(draws, outcome):
    x, n = np.asarray(draws), len(draws)
    crps = np.abs(x - outcome).mean() - np.abs(x[:, None] - x).sum() / (2 * n * (n - 1))
    percentile = stats.percentileofscore(x, outcome, "mean") / 100
    return [outcome, x.mean(), x.std(ddof=1), percentile, crps]


def quarterly(dev_months):
    """A full square whose origins are quarters if `dev_months` is 3, and else years."""
    origins = [f"{2020 + k // 4}Q{k % 4 + 1}" for k in range(8)]
    origins = origins if dev_months == 3 else [2018, 2019, 2020, 2021]
    cells = np.random.default_rng(1).gamma(20, 50 * 0.8 ** np.arange(8), (len(origins), 8))
    table = pd.DataFrame(cells, origins, 3 * np.arange(1, 9))
    return gr.Triangle.from_wide(table, cumulative=False, dev_grain="Q")


def test_a_simulation_is_scored_origin_by_origin():
    frame = squares(6)
    book = book_of(frame)
    test = gr.backtest(book, odp, as_of=2007)
    table, found = test.origin_table, []
    assert table.index.names == ["line", "company", "origin"]
    for (line, company), tri in book.items():
        draws = odp(tri.as_of(2007)).draws
        for origin in range(2002, 2008):
            own = frame[(frame.company == company) & (frame.origin == origin)]
            outcome = own["paid"][own.dev > 2008 - origin].sum()
            expected = measures(draws[origin], outcome)
            close(table.loc[(line, company, origin), MEASURES], expected)
            q = np.quantile(draws[origin], [0.05, 0.25, 0.75, 0.95, 0.995])
            close(table.loc[(line, company, origin)].iloc[5:], q)
            scaled = expected[4] / gr.Mack(tri.as_of(2007)).fit().total["se"]
            inside = [q[0] <= outcome <= q[3], q[1] <= outcome <= q[2], outcome > q[4]]
            found.append([origin, *inside, scaled])
    names = ["coverage_90", "coverage_50", "above_995", "crps"]
    expected = pd.DataFrame(found, columns=["origin", *names]).groupby("origin").mean()
    scores = test.scores_by("origin")
    assert scores.index.tolist() == list(range(2002, 2008))
    close(scores[names], expected)
    assert test.scores_by(["line", "origin"])["count"].tolist() == [3] * 12
    mack = gr.backtest(book, gr.Mack, as_of=2007)
    ratio = scores["crps"] / mack.scores_by("origin")["crps"]
    close(test.relative_crps(mack, by="origin"), ratio)


def test_a_fit_is_a_normal_with_each_origins_error():
    tri = book_of(squares(1))["a", 0]
    table = gr.backtest(tri, gr.Mack, as_of=2007).origin_table.loc[2007]
    reserves = gr.Mack(tri.as_of(2007)).fit().reserves.iloc[1:]
    outcomes = (tri.latest() - tri.as_of(2007).latest()).iloc[1:]
    law = stats.norm(reserves["reserve"], reserves["se"])
    close(table["percentile"], law.cdf(outcomes))
    close(table["95%"], law.ppf(0.95))


@pytest.mark.parametrize("step", [-1, 1])
def test_the_tolerance_widens_the_range_of_each_origin_alone(step):
    frame = squares(1)
    draws = odp(book_of(frame)["a", 0].as_of(2007)).draws[2002]
    edge = draws.quantile(0.05 if step < 0 else 0.995)
    frame.loc[(frame.origin == 2002) & (frame.dev == 7), "paid"] = edge + 0.4 * step
    plain, near, wide = (
        gr.backtest(book_of(frame), odp, as_of=2007, **options)
        for options in ({}, {"tolerance": 0.3}, {"tolerance": 0.5})
    )
    names = ["coverage_90", "above_995"]
    for test in (plain, near):
        assert test.scores_by("origin").loc[2002, names].tolist() == [0, step > 0]
    assert wide.scores_by("origin").loc[2002, names].tolist() == [step < 0, 0]
    assert wide.table.equals(plain.table)
    assert wide.scores.equals(plain.scores)
    with pytest.raises(gr.ModelError, match="tolerance must be"):
        gr.backtest(book_of(frame), odp, as_of=2007, tolerance=-1)


@pytest.mark.parametrize(
    ("tri", "cut", "following"),
    [
        (load("taylor_ashe"), 7, 8),
        (quarterly(3), "2021Q4", "2022Q1"),
        (quarterly(12), "2021Q2", "2021Q3"),
    ],
    ids=["partly observed", "quarters", "years by quarters"],
)
def test_origins_and_the_next_period_are_sums_of_the_cells_observed(tri, cut, following):
    test = gr.backtest(tri, odp, as_of=cut, next_period=True)
    cells = odp(tri.as_of(cut)).cell_draws
    for own, later in ((test, tri), (test.next_period, tri.as_of(following))):
        paid = later.to_wide(cumulative=False).stack().dropna()
        seen = [cell for cell in cells.columns if cell in paid.index]
        close(own.table[MEASURES].iloc[0], measures(cells[seen].sum(axis=1), paid[seen].sum()))
        table = own.origin_table.loc[cut]
        assert table.index.tolist() == sorted({origin for origin, _ in seen})
        for origin, row in table.iterrows():
            its = [cell for cell in seen if cell[0] == origin]
            close(row[MEASURES], measures(cells[its].sum(axis=1), paid[its].sum()))


def test_a_fits_next_period_is_its_held_out_diagonal():
    tri = load("uk_motor")
    test = gr.backtest(tri, gr.ODP, as_of=2011, next_period=True)
    held_out = gr.backtest(tri.as_of(2012), gr.ODP, holdout=1)
    close(test.next_period.table.iloc[:, :6], held_out.table.iloc[:, :6])
    close(test.next_period.origin_table, held_out.origin_table)
    assert test.table.equals(gr.backtest(tri, gr.ODP, as_of=2011).table)
    assert "Next period alone" in test.summary().tables
    with pytest.raises(gr.ModelError, match="next_period=True"):
        held_out.next_period  # noqa: B018


def test_a_tail_is_in_no_origins_range():
    tri = book_of(squares(1))["a", 0]

    def tailed(cut):
        return gr.bootstrap(gr.Mack(cut, tail=gr.Tail(1.5, se=0.01, sigma=1)).fit(), 100, rng=1)

    table = gr.backtest(tri, tailed, as_of=2007).origin_table.loc[2007]
    assert table.index.tolist() == list(range(2002, 2008))
    close(table.loc[2002, "mean"], tailed(tri.as_of(2007)).cell_draws[2002, 7].mean())


def test_a_joint_fit_is_scored_on_each_origin_of_all_its_segments():
    frame = squares(2)
    joint = gr.GLM("paid ~ C(dev)", book_of(frame)).fit().triangle
    test = gr.backtest(
        joint, lambda t: gr.bootstrap(gr.GLM("paid ~ C(dev)", t).fit(), 50, rng=1), as_of=2007
    )
    later = frame.query("origin + dev > 2008").groupby("origin")["paid"].sum()
    close(test.origin_table["outcome"], later)


def test_sizes_are_quarters_by_the_latest_total_at_the_cut():
    frame = squares(9)
    scale = frame["company"].map(dict(enumerate([5, 1, 8, 3, 7, 2, 6, 4, 0])))
    # What comes after the cut must not count.
    frame["paid"] *= np.where(frame.origin + frame.dev > 2008, 100 - 10 * scale, scale)
    with pytest.warns(gr.ReserveWarning, match="1 of 9 segments failed"):
        test = gr.backtest(book_of(frame), gr.Mack, as_of=2007)
    table, scores = test.table.droplevel("line"), test.scores_by("size")
    scaled = table["crps"] / table["mack_se"]
    expected = [scaled[pair].mean() for pair in ([1, 5], [3, 7], [0, 6], [2, 4])]
    assert scores.index.tolist() == [1, 2, 3, 4, "unknown"]
    close(scores["crps"].iloc[:4], expected)
    assert scores["failed"].tolist() == [0, 0, 0, 0, 1]
    assert test.scores_by("origin")["failed"].tolist() == [0] * 6 + [1]
    assert len(test.origin_table) == 8 * 6
    close(test.relative_crps(test, by="size"), [1] * 4)


@pytest.mark.parametrize("name", ["size", "origin"])
def test_a_key_of_the_portfolio_comes_first(name):
    book = gr.Portfolio.from_triangles(dict(book_of(squares(4)).items()), by=[name, "company"])
    test = gr.backtest(book, gr.Mack, as_of=2007)
    assert test.scores_by(name)["count"].to_dict() == {"a": 2, "b": 2}
    assert test.summary().tables[f"By {name}"].index.tolist() == ["a", "b"]
    assert len(test.origin_table) == 4 * 6
    with pytest.raises(gr.ModelError, match="not 'dev'"):
        test.scores_by("dev")


def test_plain_draws_have_a_size_but_no_origins_or_next_period():
    with pytest.warns(gr.ReserveWarning, match="2 of 2 forecasts could not .* next period"):
        test = gr.backtest(book_of(squares(2)), lambda t: [1, 2], as_of=2007, next_period=True)
    assert (test.scores["failed"], test.next_period.scores["failed"]) == (0, 2)
    assert test.scores_by("size")["count"].tolist() == [1, 1]
    with pytest.raises(gr.ModelError, match="cannot be scored by origin"):
        test.scores_by("origin")
    assert "cannot be scored by origin" in test.summary().notes[0]


def test_coverage_has_the_same_scores():
    test = gr.coverage(gr.ODP(load("uk_motor")).fit(), 4, n=50, rng=1, next_period=True)
    for own in (test, test.next_period):
        sums = own.origin_table.groupby("square")[["outcome", "mean"]].sum()
        close(sums, own.table[["outcome", "mean"]])
    assert (test.next_period.table["mean"] < test.table["mean"]).all()
    assert "error_ratio" in test.next_period.scores


def trend(prior):
    return lambda tri: gr.bootstrap(gr.Trend(tri, prior=prior).fit(), 100, rng=1)


@pytest.mark.parametrize("weight", [0, 3])
def test_the_loss_of_the_search_is_crps_raised_for_missed_coverage(weight, monkeypatch):
    book, prior, losses = book_of(squares(4)), gr.TrendPrior(), []

    def search(loss, start, constants):
        losses.append(loss(start))
        return start

    monkeypatch.setattr("glmreserve.analysis.trend_calibration._search", search)
    options = {"as_of": 2007, "tolerance": 300}
    gr.calibrate_trend(book, prior=prior, coverage_weight=weight, folds=2, n=100, rng=1, **options)
    test = gr.backtest(book, trend(prior), **options)
    total = abs(test.scores["coverage_90"] - 0.9)
    origins = abs(test.scores_by("origin")["coverage_90"] - 0.9).mean()
    close(losses[-1], test.scores["crps"] * (1 + weight * (total + origins) / 2))


def test_the_cross_validated_test_has_each_folds_constants_and_all_the_scores(monkeypatch):
    book, moved = book_of(squares(2)), []
    priors = [gr.TrendPrior(calendar=size) for size in (0.01, 0.5, 0.1)]

    def search(loss, start, constants):
        moved.append(constants)
        return priors[len(moved) - 1]

    monkeypatch.setattr("glmreserve.analysis.trend_calibration._search", search)
    start = gr.TrendPrior(volatility=0)
    found = gr.calibrate_trend(book, as_of=2007, prior=start, folds=2, n=100, rng=1).backtest
    assert "calendar" in moved[0]
    assert "volatility" not in moved[0]
    tests = [gr.backtest(book, trend(own), as_of=2007, next_period=True) for own in priors[:2]]
    for key in book:
        (own,) = [test for test in tests if test.table["se"][key] == found.table["se"][key]]
        tests.remove(own)
        close(found.origin_table.loc[key], own.origin_table.loc[key])
        close(found.next_period.table["crps"][key], own.next_period.table["crps"][key])


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_lambda_reaches_the_workers_of_the_multiprocessing_back_end():
    book, options = book_of(squares(2)), {"as_of": 2007, "next_period": True}
    with joblib.parallel_config(backend="multiprocessing"):
        test = gr.backtest(book, lambda t: odp(t), n_jobs=2, **options)
    serial = gr.backtest(book, odp, **options)
    assert test.next_period.origin_table.equals(serial.next_period.origin_table)
