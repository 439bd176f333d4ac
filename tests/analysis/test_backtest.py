import os
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import glmreserve as gr
from tests.support import close, load


def squares(count, rho=0.0):
    rng, (i, j) = np.random.default_rng(1), np.indices((7, 7))
    mean, frames = 1e4 * np.exp(-0.3 * j), []
    for company in range(count):
        errors = rho**0.5 * rng.normal(size=13)[i + j] + (1 - rho) ** 0.5 * rng.normal(size=(7, 7))
        cells = {
            "origin": 2001 + i.ravel(),
            "dev": 1 + j.ravel(),
            "paid": (mean + 4 * mean**0.5 * errors).ravel(),
        }
        frames.append(pd.DataFrame({"line": "ab"[company % 2], "company": company, **cells}))
    return pd.concat(frames, ignore_index=True)


def book_of(frame):
    return gr.Portfolio(frame, by=["line", "company"], cumulative=False)


def odp(tri):
    return gr.bootstrap(gr.ODP(tri).fit(), 300, rng=1)


def test_a_forecast_cannot_see_past_its_valuation():
    frame, seen = squares(2), []
    poisoned = frame.assign(paid=frame["paid"].where(frame.origin + frame.dev <= 2006, 1234.5))

    def spy(tri):
        seen.append((tri.valuation, tri.shape, pickle.dumps(tri)))
        return odp(tri)

    first, second = (
        gr.backtest(book_of(data), spy, as_of=2005).table for data in (frame, poisoned)
    )
    assert seen[0][:2] == (2005, (5, 5))
    assert seen[:2] == seen[2:]
    assert first["mean"].equals(second["mean"])
    close(second["outcome"], [12_345] * 2)


def test_scores_equal_their_definitions():
    frame = squares(12)
    test = gr.backtest(book_of(frame), gr.Mack, as_of=2007)
    table = test.table
    close(
        table["outcome"],
        frame.query("origin + dev > 2008")
        .groupby(["line", "company"])["paid"]
        .sum()
        .loc[table.index],
    )
    law, outcome = stats.norm(table["mean"].iloc[0], table["se"].iloc[0]), table["outcome"].iloc[0]
    low, high = law.interval(1 - 1e-12)
    crps = (
        integrate.quad(lambda x: law.cdf(x) ** 2, low, outcome)[0]
        + integrate.quad(lambda x: law.sf(x) ** 2, outcome, high)[0]
    )
    close(table.iloc[0][["percentile", "crps"]], [law.cdf(outcome), crps], rtol=1e-6)
    inside = (np.abs(table["outcome"] - table["mean"]) < stats.norm.ppf(0.95) * table["se"]).mean()
    close(
        test.scores[["ks", "coverage_90"]],
        [stats.kstest(table["percentile"], "uniform").statistic, inside],
    )
    assert list(test.scores.index) == [
        "ks",
        "coverage_90",
        "coverage_50",
        "above_995",
        "crps",
        "failed",
    ]
    assert test.scores_by("line")["count"].tolist() == [6, 6]
    close(test.relative_crps(test, by="line"), [1, 1])


def test_plain_draws_are_scored_with_ties_counted_half():
    tri = gr.Triangle.from_wide([[1, 2, 4], [1, 3, 6], [2, 4, 5]], cumulative=True)
    row = gr.backtest(tri, lambda t: [5, 6, 6, 9], as_of=3).table.iloc[0]
    close(row[["outcome", "percentile", "crps"]], [6, 0.5, 1 - 12 / 12])


def test_held_out_diagonals_are_forecast_one_at_a_time():
    tri = load("uk_motor")
    table = gr.backtest(tri, gr.Mack, holdout=2).table
    frame = tri.to_frame(cumulative=False).query("origin + dev == 2014 and 1 < dev < 7")
    close(table.loc[2013, "outcome"], frame["paid"].sum())
    close(
        table.loc[2013, "mean"],
        gr.Mack(tri.as_of(2012)).fit().cashflow()[2013],
        atol=4 * table.loc[2013, "se"] / 4000**0.5,
    )


def test_a_failed_forecast_is_counted_and_listed():
    frame = squares(3)
    frame.loc[frame["company"] == 1, "paid"] = 0.0
    with pytest.warns(gr.ReserveWarning, match="1 of 3 segments failed"):
        test = gr.backtest(book_of(frame), odp, as_of=2007)
    assert test.scores["failed"] == 1
    assert "is zero" in test.table.loc[("b", 1), "error"]
    assert "('b', 1)" in str(test.summary())


def test_calibration_finds_correlation_where_there_is_some():
    found = gr.calibrate_rho(
        book_of(squares(80, 0.6)),
        gr.ODP,
        as_of=2007,
        correlation=gr.CalendarExchangeable(),
        rhos=[0.6],
        n=200,
        rng=1,
    )
    assert found.rho == 0.6
    ends = found.deciles.iloc[[0, -1]].sum()
    assert ends["before"] > ends["after"]


def test_trend_constants_are_chosen_without_the_fold_that_scores_them():
    frame, start = squares(8), gr.TrendPrior(calendar=0.3)
    options = {
        "as_of": 2007,
        "prior": start,
        "constants": ["calendar"],
        "folds": 2,
        "group": "line",
        "n": 200,
        "rng": 1,
    }
    found = gr.calibrate_trend(book_of(frame), **options)
    assert found.prior.calendar < 0.1
    shocked = (frame["line"] == "a") & (frame.origin + frame.dev > 2008)
    other = gr.calibrate_trend(
        book_of(frame.assign(paid=frame["paid"].mask(shocked, frame["paid"] * 2))), **options
    )
    before, after = (own.backtest.table["se"] for own in (found, other))
    assert before["a"].equals(after["a"])
    assert (after["b"] > before["b"]).all()


def test_run_gives_one_table_and_lists_failures():
    frame = squares(3).query("origin + dev <= 2008")
    frame = pd.concat([frame.assign(paid=frame["paid"] * (frame["company"] != 1)), frame.iloc[-1:]])
    with pytest.warns(gr.ReserveWarning):
        book = book_of(frame)
    with pytest.warns(gr.ReserveWarning, match="2 of 3 segments failed"):
        table = gr.run(book, gr.Mack, by="origin", q=[0.9])
    res = gr.Mack(book["a", 0]).fit()
    close(table.loc[("a", 0, "total")][["se", "90%"]], [res.total["se"], res.quantile(0.9)])
    assert len(table) == 8 + 2
    assert "is zero" in table["error"].iloc[8]
    assert "More than one row" in table["error"].iloc[9]


def test_results_do_not_depend_on_the_number_of_workers():
    book = book_of(squares(4))
    assert gr.run(book.as_of(2007), odp, n_jobs=2).equals(gr.run(book.as_of(2007), odp))
    assert gr.backtest(book, odp, as_of=2007, n_jobs=2).table.equals(
        gr.backtest(book, odp, as_of=2007).table
    )


@pytest.mark.filterwarnings(
    "ignore:::distributed",
    "ignore::ResourceWarning",
    "ignore::pytest.PytestUnraisableExceptionWarning",
)
def test_a_dask_cluster_gets_the_serial_result_though_a_worker_is_killed(tmp_path):
    distributed = pytest.importorskip("distributed")
    import joblib

    book, marker, parent = book_of(squares(12)), tmp_path / "killed", os.getpid()
    fatal = book["a", 6].to_array()[0, 0]

    def forecast(tri):
        if os.getpid() != parent and tri.to_array()[0, 0] == fatal and not marker.exists():
            marker.touch()
            os._exit(1)
        return gr.bootstrap(gr.ODP(tri).fit(), 300, rng=1)

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        distributed.LocalCluster(local_directory=str(tmp_path), **options) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        table, test = gr.run(book.as_of(2007), forecast), gr.backtest(book, forecast, as_of=2007)
        client.wait_for_workers(2, timeout=60)
        with distributed.get_task_stream() as tasks:
            batched = gr.Mack(book.as_of(2007)).fit().segments()
    assert marker.exists()
    assert len([task for task in tasks.data if "batch_figures" in task["key"]]) >= 2
    close(batched["se"], gr.run(book.as_of(2007), gr.Mack)["se"])
    assert table.equals(gr.run(book.as_of(2007), forecast))
    assert test.table.equals(gr.backtest(book, forecast, as_of=2007).table)


@pytest.mark.parametrize(
    ("forecast", "message"),
    [
        (lambda t: np.arange(9), "Return the simulation"),
        (lambda t: gr.Mack(t).fit().one_year(), "horizon"),
    ],
)
def test_a_forecast_of_something_other_than_the_outcome_fails(forecast, message):
    with pytest.warns(gr.ReserveWarning, match=message):
        assert gr.backtest(load("uk_motor"), forecast, holdout=1).scores["failed"] == 1
